"""Instruments on Hull and White's rate, on one thread.

make study S="rates bermudan"   # CPU time to a 1% error on VaR99, beside QuantLib
make study S="rates coverage"   # 95% intervals against values by quadrature
"""

import math
import time

import numpy as np
import QuantLib as ql
from quantlib_prices import DAY_COUNT, TODAY
from quantlib_rates import swaption_of
from scipy import stats
from study import header, main, repeat, row

import nestpy
from nestpy.instruments import Swap, Swaption, _swaption

RATE = nestpy.HullWhite(0.04, 0.05, 0.01)
SWAP = Swap("payer", 0.04, 1, 6)
HELD = {"Swap": SWAP, "European": Swaption(SWAP), "Bermudan": Swaption(SWAP, [1, 2, 3, 4, 5])}
TRUTHS = {  # VaR99 and ES97.5, in the order of `HELD`.
    10 / 252: [(1.7573, 1.7666), (0.7883, 0.7883), (0.7016, 0.7026)],
    0.5: [(6.5692, 6.6095), (1.6962, 1.6916), (1.8298, 1.8236)],
}
PRICE = 2.41776
ENGINES = {
    "finite differences": lambda model, n: ql.FdHullWhiteSwaptionEngine(model, n // 2, n),
    "tree": ql.TreeSwaptionEngine,
}
SIZES = [round(10 * 1.25**k) for k in range(24)]


def book(instrument, horizon, **options):
    position, market = nestpy.Position(instrument, 100), nestpy.Market(RATE)
    return nestpy.Portfolio([position], market, horizon, discount=False, **options)


def _quantlib(engine, size, shifts):
    """Mean CPU seconds and the last price. A scenario moves a flat curve, the cheapest there is."""
    ql.Settings.instance().evaluationDate = TODAY
    level = ql.SimpleQuote(0.0)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, ql.QuoteHandle(level), DAY_COUNT))
    option = swaption_of(HELD["Bermudan"], curve)
    option.setPricingEngine(engine(ql.HullWhite(curve, 0.05, 0.01), size))
    began = time.process_time()
    for shift in shifts:
        level.setValue(0.04 + shift)
        price = 100 * option.NPV()
    return (time.process_time() - began) / len(shifts), price


def _ours(seed, tolerance):
    """From the terms to the answer, with the induction done afresh."""
    _swaption._lattice.cache_clear()
    began, held = time.process_time(), book(HELD["Bermudan"], 10 / 252)
    found = nestpy.value_at_risk(held, 0.99, tolerance=tolerance, rng=seed, workers=1)
    return time.process_time() - began, found.value


def bermudan():
    """QuantLib's time is that of one repricing, times the scenarios that plain sampling needs."""
    truth = TRUTHS[10 / 252][2][0]
    plain = nestpy.simulate(book(HELD["Bermudan"], 10 / 252), scenarios=10**6, inner=1, rng=1).mean
    slope = np.diff(np.quantile(plain, [0.989, 0.991]))[0] / 0.002
    needed = math.ceil(0.99 * 0.01 * (slope / (0.01 * truth)) ** 2)
    seconds, values = np.transpose([_ours(seed, 0.01 * truth) for seed in range(41)][1:])
    ours, error = np.median(seconds), np.sqrt(np.mean((values / truth - 1) ** 2))
    print(f"nestpy: {ours * 1e3:.0f} ms, RMS error {error:.2%}. Plain scenarios: {needed:,}.")
    shifts = stats.norm.ppf(np.linspace(0.05, 0.95, 10), scale=0.002)
    header("Pricing error", "QuantLib's engine", "Grid", "A repricing", "In all", "Over nestpy")
    for accuracy in (1e-3, 1e-4, 1e-5):
        for name, engine in ENGINES.items():
            close = 0
            for size in SIZES:  # Two in a row, as one may be right by chance.
                price = _quantlib(engine, size, [0.0])[1]
                close = close + 1 if abs(price / PRICE - 1) < accuracy else 0
                if close == 2:
                    size = SIZES[SIZES.index(size) - 1]
                    each = min(_quantlib(engine, size, shifts)[0] for _ in range(3))
                    total = each * needed
                    cells = f"{each * 1e3:.2f} ms", f"{total:.0f} s", f"{total / ours:,.0f}"
                    row(f"{accuracy:g}", name, size, *cells)
                    break


def coverage():
    header("Horizon", "Pricing", *(f"{name}: VaR, ES" for name in HELD))
    for horizon, truths in TRUTHS.items():
        for pricing in ("auto", "simulate"):
            cells = []
            for instrument, (var, shortfall) in zip(HELD.values(), truths, strict=True):
                held = book(instrument, horizon, pricing=pricing)
                asked = (
                    ("value_at_risk", held, 0.99, var),
                    ("expected_shortfall", held, 0.975, shortfall),
                )
                cells.append(", ".join(f"{repeat(*a, budget=100_000).coverage:.0%}" for a in asked))
            row(f"{horizon:.3g}", pricing, *cells)


if __name__ == "__main__":
    main(__doc__, bermudan, coverage)
