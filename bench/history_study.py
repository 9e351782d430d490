"""Listed American options over a history, from the files to VaR and ES, beside QuantLib.

Usage: history_study.py [OPTIONS [DAYS]]. Times are CPU time on one thread, the best of three.
QuantLib prices a sample of the options, and its time is scaled up.
"""

import functools
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import QuantLib as ql

import nestpy
from nestpy.measures import ExpectedShortfall, ValueAtRisk

ASSETS, RATE, HORIZON = 20, 0.04, 5 / 365  # QuantLib needs whole days. The moves are of three.
SAMPLED_OPTIONS, SAMPLED_DAYS = 60, 25
ENGINES = {
    "Barone-Adesi and Whaley": ql.BaroneAdesiWhaleyApproximationEngine,
    "Bjerksund and Stensland": ql.BjerksundStenslandApproximationEngine,
    "Ju": ql.JuQuadraticApproximationEngine,
    "QD+": ql.QdPlusAmericanEngine,
    "QD fixed point, fast": lambda p: ql.QdFpAmericanEngine(p, ql.QdFpAmericanEngine.fastScheme()),
}


def write(folder, options, days):
    rng, dates = np.random.default_rng(1), pd.bdate_range(end="2026-12-21", periods=days + 3)
    shocks = rng.standard_normal((days + 3, 1)) + rng.standard_normal((days + 3, ASSETS))
    logs = np.cumsum(shocks * np.linspace(0.008, 0.02, ASSETS), axis=0)
    names = [f"A{chr(65 + k)}" for k in range(ASSETS)]
    pd.DataFrame(100 * np.exp(logs - logs[-1]), dates, names).round(4).to_csv(folder / "prices.csv")
    expiries = pd.date_range("2027-01-01", periods=18, freq="WOM-3FRI").strftime("%y%m%d")
    rows = [
        f"{rng.choice(names):6}{rng.choice(expiries)}{rng.choice(['C', 'P'])}"
        f"{rng.integers(70, 131) * 1000:08},{rng.choice([-5, -1, 2, 4])}"
        for _ in range(options)
    ]
    (folder / "book.csv").write_text("\n".join(["Symbol,Quantity", *rows]))


def ours(folder):
    history = folder / "prices.csv"
    book = nestpy.Portfolio.read(folder / "book.csv", None, HORIZON, history=history, rate=RATE)
    nestpy.estimate(book, [ValueAtRisk(0.99), ExpectedShortfall(0.99)], rng=1, workers=1)
    return book


def theirs(book, engine):
    """Each sampled option's loss for one share, on each sampled day."""
    today, losses = ql.Date(21, 12, 2026), np.empty((SAMPLED_DAYS, SAMPLED_OPTIONS))
    calendar, count = ql.NullCalendar(), ql.Actual365Fixed()
    rate, none = (
        ql.YieldTermStructureHandle(ql.FlatForward(0, calendar, r, count)) for r in (RATE, 0.0)
    )
    for k, position in enumerate(book.positions[:SAMPLED_OPTIONS]):
        terms, spot = position.instrument, ql.SimpleQuote(100.0)
        flat = ql.BlackConstantVol(
            0, calendar, book.market.assets[terms.underlying].volatility, count
        )
        process = ql.BlackScholesMertonProcess(
            ql.QuoteHandle(spot), none, rate, ql.BlackVolTermStructureHandle(flat)
        )
        kind = ql.Option.Call if terms.option_type == "call" else ql.Option.Put
        exercise = ql.AmericanExercise(today, today + round(terms.maturity * 365))
        option = ql.VanillaOption(ql.PlainVanillaPayoff(kind, terms.strike), exercise)
        option.setPricingEngine(engine(process))
        ql.Settings.instance().evaluationDate = today
        value = option.NPV()
        ql.Settings.instance().evaluationDate = today + 5
        levels = 100 * np.exp(book.history.factors[terms.underlying])
        for day, level in enumerate(levels.tolist()[: SAMPLED_DAYS if engine is exact else None]):
            spot.setValue(level)
            later = option.NPV()
            if day < SAMPLED_DAYS:
                losses[day, k] = value - np.exp(-RATE * HORIZON) * later
    return losses


def exact(process):
    return ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.accurateScheme())


def best(work, repeats=3):
    seconds = []
    for _ in range(repeats):
        start, found = time.process_time(), work()
        seconds.append(time.process_time() - start)
    return min(seconds), found


def main(options=1000, days=1000):
    for rows, dates in ((options, days), (10 * options, days), (options, 10 * days)):
        with tempfile.TemporaryDirectory() as name:
            write(Path(name), rows, dates)
            is_first = (rows, dates) == (options, days)
            seconds, book = best(functools.partial(ours, Path(name)))
            tracemalloc.start()
            ours(Path(name))
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        print(f"{rows:,} options, {dates:,} days: {seconds:.2f} s, {peak / 1e6:.0f} MB", flush=True)
        if is_first:
            compare(book, seconds)


def compare(book, seconds):
    truth, units = theirs(book, exact), [p.quantity for p in book.positions]
    own = (book.scenario_losses() / units).to_numpy()[:SAMPLED_DAYS, :SAMPLED_OPTIONS]
    print(f"  nestpy: rms error of a share's loss {np.sqrt(np.mean((own - truth) ** 2)):.1e}")
    for name, engine in ENGINES.items():
        spent, losses = best(functools.partial(theirs, book, engine), 1)
        spent *= len(units) / SAMPLED_OPTIONS
        error = np.sqrt(np.mean((losses - truth) ** 2))
        print(f"  {name}: error {error:.1e}, {spent:.1f} s, {spent / seconds:.1f} times ours")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
