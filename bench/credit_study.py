"""How often the default method's intervals cover the true VaR and ES of sold protection.

The truths use no code of the library's: they sum over the factor, the defaults and the spread.
Run: python bench/credit_study.py [seeds] [budget] [pricing]
"""

import math
import sys
import time
import warnings

import numpy as np
from scipy import interpolate, stats

import nestpy
from nestpy.instruments import CDS, Tranche
from nestpy.measures import ExpectedShortfall, ValueAtRisk

RATE, HORIZON = 0.05, 10 / 252
FACTOR = np.linspace(-8, 8, 81)
MOVES = np.linspace(-6, 6, 12001)


def chance(pool, age):
    threshold = stats.norm.ppf(-math.expm1(-pool.hazard * age))
    loading = math.sqrt(pool.correlation)
    return stats.norm.cdf((threshold - loading * FACTOR) / math.sqrt(1 - pool.correlation))


def worth(pool, deal, now, dead, speed):
    """The chance of so many defaults by now, and the deal's value then in today's money."""
    counts, before = np.arange(dead, pool.names + 1), chance(pool, now)
    paid, gone = counts / pool.names * (1 - pool.recovery), counts / pool.names
    if isinstance(deal, Tranche):
        paid = gone = np.clip((paid - deal.attachment) / (deal.detachment - deal.attachment), 0, 1)
    weights = stats.norm.pdf(FACTOR) * 0.2 * stats.binom.pmf(dead, pool.names, before)
    value, last = 0.0, np.zeros(2)
    for end in np.arange(1, 4 * deal.maturity + 1) / 4:
        more = (chance(pool, now + speed * (end - now)) - before) / (1 - before)
        masses = weights @ stats.binom.pmf(counts - dead, pool.names - dead, more[:, None])
        used = np.array([paid, gone]) @ masses / weights.sum()
        value += math.exp(RATE * (1 / 8 - end)) * ((used - last) @ [1, -deal.spread / 8])
        value, last = value - math.exp(-RATE * end) * deal.spread / 4 * (1 - used[1]), used
    return weights.sum(), value


def truth(pool, deal, level):
    deviation, knots = pool.hazard_volatility * math.sqrt(HORIZON), np.linspace(-6, 6, 9)
    losses, masses, today = [], [], worth(pool, deal, 0.0, 0, 1.0)[1]
    for dead in range(min(pool.names, 60) + 1):
        speeds = np.exp(deviation * knots - deviation**2 / 2)
        mass, values = np.transpose([worth(pool, deal, HORIZON, dead, x) for x in speeds])
        losses.append(interpolate.CubicSpline(knots, values)(MOVES) - today)
        masses.append(mass[0] * stats.norm.pdf(MOVES) * (MOVES[1] - MOVES[0]))
    order = np.argsort(np.ravel(losses))[::-1]
    losses, masses = np.ravel(losses)[order], np.ravel(masses)[order]
    var = np.interp(1 - level, np.cumsum(masses) - masses / 2, losses)
    return var, var + masses @ np.maximum(losses - var, 0) / (1 - level)


def cases(pricing):
    def sold(pool, deal, rate=RATE, horizon=HORIZON, notional=1):
        market = nestpy.Market(rate, {"C": pool})
        return nestpy.Portfolio(
            [nestpy.Position(deal, -notional)], market, horizon, pricing=pricing
        )

    many = nestpy.Credit(-math.log(0.99), 0, names=1000, correlation=0.2)
    defaults = sold(many, CDS("C", 0, 1, 1), 0.0, 1, 1000)  # Less the 10 that are expected.
    yield "1,000 names", defaults, 0.99, (66, 96.432)
    yield "1,000 names", defaults, 0.999, (137, 173.263)
    name = nestpy.Credit(0.02, 0.4, hazard_volatility=0.6)
    pool = nestpy.Credit(0.01, 0.4, 100, 0.3, 0.6)
    for label, credit, deal in (
        ("CDS", name, CDS("C", 0.012, 5)),
        ("3-6% tranche", pool, Tranche("C", 0.03, 0.06, 0.0472, 5)),
    ):
        yield label, sold(credit, deal), 0.99, truth(credit, deal, 0.99)


def main(seeds="40", budget="1e5", pricing="auto"):
    warnings.simplefilter("ignore", nestpy.AccuracyWarning)
    for label, book, level, true in cases(pricing):
        start, asked = time.process_time(), [ValueAtRisk(level), ExpectedShortfall(level)]
        for measure, exact in zip(asked, true, strict=True):
            runs = [
                nestpy.estimate(book, [measure], budget=float(budget), rng=seed, workers=1)[0]
                for seed in range(int(seeds))
            ]
            slack = 1e-6 * exact  # The truth's own precision.
            low, high = np.transpose([run.confidence_interval() for run in runs])
            covered = np.mean((low - slack <= exact) & (exact <= high + slack))
            found = np.array([r.value for r in runs])
            print(
                f"{label}, {measure}: true {exact:.6g}, mean {found.mean():.6g}, "
                f"deviation {found.std():.2g}, covered {covered:.0%}",
                flush=True,
            )
        print(f"  {time.process_time() - start:.0f} s")


if __name__ == "__main__":
    main(*sys.argv[1:])
