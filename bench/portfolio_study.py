"""Books of mixed instruments, on one thread, in CPU time.

make study S="portfolio scale"      # 1% on VaR99 for 1,000 and 10,000 positions on 100 assets
make study S="portfolio command"    # nestpy risk on the sample book, with an empty and a warm cache
make study S="portfolio coverage"   # 95% intervals on books of 30 positions
make study S="portfolio puts"       # the bias of Heston's time steps, in European puts
make study S="portfolio heston"     # and in options on the whole path

With RELEASE set to the src folder of version 0.1.0, the first two time that as well.
"""

import dataclasses
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import QuantLib as ql
from books import mixed_book
from study import header, main, row

import nestpy
from nestpy import Heston, Market, Portfolio, Position, instruments
from nestpy._sampling.sampler import Batch
from nestpy.measures import ExpectedShortfall, ValueAtRisk

ROOT = Path(__file__).parents[1]
VERSIONS = {"This": str(ROOT / "src")} | {"0.1.0": os.environ.get("RELEASE")}
RUNS = int(os.environ.get("RUNS", "100"))

# It runs under either version. Where the budget stops it short, time goes as 1 / error ** 2.
TIMED = """
import json, resource, sys, time, warnings
import nestpy
from books import mixed_book
size, hedge, var, budget = json.load(sys.stdin)
warnings.simplefilter("ignore")
nestpy.value_at_risk(mixed_book(50, 10), 0.9, budget=30_000, rng=0, workers=1)
plain = mixed_book(size, 100)
held = [nestpy.Position(nestpy.instruments.Stock(name), units) for name, units in hedge.items()]
began = time.process_time()
book = nestpy.Portfolio([*plain.positions, *held], plain.market, plain.horizon)
found = nestpy.value_at_risk(book, 0.99, tolerance=var / 100, budget=budget, rng=1, workers=1)
memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
print(json.dumps([time.process_time() - began, found.value, found.standard_error, memory]))
"""


def _python(source, arguments, text=None, **more):
    paths = os.pathsep.join([source, str(ROOT / "tests")])
    options = {"env": os.environ | {"PYTHONPATH": paths} | more, "stdout": subprocess.PIPE}
    return subprocess.run(
        [sys.executable, *arguments], input=text, text=True, check=True, **options
    )


def _common_samples(book, count):
    """Samples ``[scenario, sample]`` of a book's given scenarios, on the same random numbers."""
    sampler = book._sampler_to_calibrate()
    rows = np.arange(sampler.source.size)
    batch = Batch(sampler.source.values, rows, 1, common=True)
    return sampler.draw(batch, rows, 0 * rows, np.full(len(rows), count)).reshape(-1, count)


def delta_hedge(book):
    """The shares of each asset that offset a move of 2% in it."""
    moves = 0.02 * np.eye(len(book.market.assets))
    bumped = dataclasses.replace(book, returns=np.vstack([moves, -moves]))
    up, down = _common_samples(bumped, 64).mean(axis=1).reshape(2, -1)
    assets = zip(book.market.assets.items(), up - down, strict=True)
    return {name: change / (0.04 * asset.spot) for (name, asset), change in assets}


def _rough_var(book, hedge):
    held = [Position(instruments.Stock(name), units) for name, units in hedge.items()]
    hedged = dataclasses.replace(book, positions=[*book.positions, *held])
    with warnings.catch_warnings(action="ignore"):
        return nestpy.value_at_risk(hedged, 0.99, budget=6000, rng=0, workers=1).value


def scale(cases=((1000, False), (1000, True), (10_000, False))):
    header("Positions", "Version", "Time", "VaR", "Error", "Time to 1%", "Peak memory")
    for size, hedged in cases:
        book = mixed_book(size, 100)
        hedge = delta_hedge(book) if hedged else {}
        case = json.dumps([size, hedge, _rough_var(book, hedge), 50_000 if hedged else None])
        for version, source in VERSIONS.items():
            if source and (size <= 1000 or version == "This"):
                seconds, var, error, memory = json.loads(
                    _python(source, ["-c", TIMED], case).stdout
                )
                needed = seconds * max(100 * error / var, 1) ** 2
                label = f"{size:,}" + ", delta-hedged" * hedged
                figures = f"{var:,.0f}", f"{error / var:.2%}", f"{needed:.1f} s", f"{memory:.0f} MB"
                row(label, version, f"{seconds:.1f} s", *figures)


def command():
    header("Version", "Cache", "Time", "Error of VaR", "Error of ES")
    files = [str(ROOT / "examples" / name) for name in ("book.csv", "market.toml")]
    risk = ["-m", "nestpy", "risk", files[0], "--market", files[1], "--horizon", "10d", "--json"]
    for version, source in VERSIONS.items():
        with tempfile.TemporaryDirectory() as cache:
            for state in ("Empty", "Warm") if source else ():
                before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
                done = _python(
                    source, [*risk, "--workers", "1", "--seed", "1"], NUMBA_CACHE_DIR=cache
                )
                seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
                found = [
                    json.loads(done.stdout)[m] for m in ("value_at_risk", "expected_shortfall")
                ]
                errors = (f"{each['standard_error'] / each['value']:.2%}" for each in found)
                row(version, state, f"{seconds:.1f} s", *errors)


def _answers(book, budget, seed):
    """VaR, ES and contributions: their values, and the two ends of their intervals."""
    options = {"rng": seed, "workers": 1}
    both = nestpy.estimate(
        book, [ValueAtRisk(0.99), ExpectedShortfall(0.975)], budget=budget, **options
    )
    shares = book.contributions(0.975, total=both[1], budget=budget // 4, **options)
    whole = np.array([[each.value, *each.confidence_interval()] for each in both]).T
    return np.hstack([whole, [shares.values, *shares.confidence_interval()]])


def coverage():
    header("Book", "Runs", "VaR99", "ES97.5", "Contributions", "Worst position", "Time for a run")
    for seed in range(2):
        book = mixed_book(30, 10, seed)
        truth, began = _answers(book, 1_200_000, 10**6)[0], time.process_time()
        _, low, high = np.stack([_answers(book, 20_000, k) for k in range(RUNS)], axis=1)
        rates = np.mean((low <= truth) & (truth <= high), axis=0)
        shown = (f"{rate:.1%}" for rate in (*rates[:2], rates[2:].mean(), rates[2:].min()))
        row(f"Seed {seed}", RUNS, *shown, f"{(time.process_time() - began) / RUNS:.2f} s")


class _Finer(Heston):
    def longest_step(self, span, monitored):
        return super().longest_step(span, monitored) / 4


def _exact_put(spot, terms, strike, days):
    today, count = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(today, r, count)) for r in (0.04, 0.0))
    model = ql.HestonModel(ql.HestonProcess(*curves, ql.QuoteHandle(ql.SimpleQuote(spot)), *terms))
    payoff = ql.PlainVanillaPayoff(ql.Option.Put, strike)
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + days))
    option.setPricingEngine(ql.AnalyticHestonEngine(model))
    return option.NPV()


def puts():
    """Against Heston's formula, in the loss after a fall of 10% in two weeks."""
    header("vol_of_vol", "100, a year", "90, three months", "105, four months")
    for variance, speed, vol_of_vol in ((0.04, 2.0, 0.3), (0.05, 1.5, 0.6), (0.04, 1.5, 1.0)):
        terms, cells = (variance, speed, variance, vol_of_vol, -0.7), []
        for strike, days in ((100, 365), (90, 91), (105, 120)):
            put = Position(instruments.European("A", "put", strike, days / 365))
            market = Market(0.04, {"A": Heston(100, *terms)})
            found = _common_samples(Portfolio([put], market, 14 / 365, returns=[-0.1]), 2_000_000)
            later = np.exp(-0.04 * 14 / 365) * _exact_put(90, terms, strike, days - 14)
            shares = found[0] / (_exact_put(100, terms, strike, days) - later)
            cells.append(f"{shares.mean() - 1:+.2%} ± {shares.std() / len(shares) ** 0.5:.2%}")
        row(vol_of_vol, *cells)


def heston():
    """Against steps a quarter as long, in the loss after a fall of 10% in ten days."""
    header("Option", "vol_of_vol", "Loss", "Bias", "Error of the bias")
    options = {
        "Asian call": instruments.Asian("A", "call", 100, 1, 12),
        "Down-and-in put": instruments.Barrier("A", "put", 100, 1, 80, "down-and-in"),
        "Lookback call": instruments.Lookback("A", "call", maturity=1),
    }
    for vol_of_vol, count in ((0.6, 400_000), (1.0, 200_000)):
        for name, option in options.items():
            found = []
            for kind in (Heston, _Finer):
                market = Market(0.04, {"A": kind(100, 0.05, 1.5, 0.05, vol_of_vol, -0.7)})
                book = Portfolio([Position(option)], market, 10 / 252, returns=[-0.1])
                found.append(_common_samples(book, count)[0])
            loss, error = found[1].mean(), np.sqrt(np.var(found, axis=1).sum() / count)
            bias = (found[0].mean() - loss) / loss
            row(name, vol_of_vol, f"{loss:.3f}", f"{bias:+.2%}", f"{error / abs(loss):.2%}")


if __name__ == "__main__":
    main(__doc__, scale, command, coverage, puts, heston)
