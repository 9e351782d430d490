"""The inner normals, as a pricer receives them: moments, tails and independence.

make study S="streams normals"   # 2**30 values; fails if a score is beyond 4.5
"""

import collections

import numba
import numpy as np
from scipy import special, stats
from study import header, main, row

from nestcore.random.tiles import LANES, OWN_NORMALS, next_tile, workspace

SCENARIOS = 256  # In a block, with LANES draws each.
KEY, LIMIT, TAILS, CELLS = 20261221, 4.5, (1, 2, 3, 4, 5, 5.5), 1024
WIDTH = 3  # Components 0 and 1 share a pair, and the odd last shares one across draws.


@numba.njit
def fill(key, first, work, tile, out):
    """``out[component, scenario, draw]``, for scenarios numbered from ``first``."""
    rows = np.arange(out.shape[1])
    empty, count = np.zeros((len(rows), 0)), np.full(len(rows), LANES)
    for scenario in rows:
        next_tile(key, empty, rows + first, rows, 0 * rows, count, OWN_NORMALS, work, tile)
        out[:, scenario] = tile[: len(out), :LANES]


def normals():
    sums, counts, cells = collections.Counter(), collections.Counter(), np.zeros(CELLS)
    z, other = np.empty((2, WIDTH, SCENARIOS, LANES))

    def add(name, first, second):
        """Products that have mean 0 and variance 1, and are uncorrelated, if all is well."""
        sums[name] += np.sum(first * second)
        counts[name] += first.size

    for block in range(-(-(1 << 30) // z.size)):
        fill(KEY, block * SCENARIOS, *workspace(0, WIDTH), z)
        square = (z * z - 1) / 2**0.5
        add("Mean", z, 1.0)
        add("Variance", square, 1.0)
        add("Skewness", z, (square * 2**0.5 - 2) / 6**0.5)
        add("Kurtosis", (2 * square * square - 32**0.5 * square - 2) / 24**0.5, 1.0)
        for label, values in (("Correlation", z), ("Correlation of squares", square)):
            add(f"{label}, components", values[1:], values[:-1])
            add(f"{label}, scenarios", values[:, 1:], values[:, :-1])
            add(f"{label}, draws", values[:, :, 1:], values[:, :, :-1])
        far = z[np.abs(z) > TAILS[0]]
        for cut in TAILS:
            far, p = far[np.abs(far) > cut], special.ndtr(-cut)
            for name, seen in ((f"Above {cut}", far > 0), (f"Below -{cut}", far < 0)):
                sums[name] += (np.count_nonzero(seen) - p * z.size) / (p * (1 - p)) ** 0.5
                counts[name] += z.size
        cells += np.bincount(((z.ravel() + 4) * 128).clip(0, CELLS - 1).astype(int), None, CELLS)
        if block % 8 == 0:
            fill(KEY + 1, block * SCENARIOS, *workspace(0, WIDTH), other)
            add("Correlation, neighbouring keys", z, other)

    scores = {name: sums[name] / counts[name] ** 0.5 for name in sums}
    edges = np.r_[-np.inf, np.arange(1, CELLS) / 128 - 4, np.inf]
    fit = stats.chisquare(cells, np.diff(stats.norm.cdf(edges)) * cells.sum())
    scores[f"Chi-squared, {CELLS} cells"] = stats.norm.isf(fit.pvalue)
    header(f"Test on {cells.sum():.3g} values", "Normal score")
    for name, score in scores.items():
        row(name, f"{score:+.2f}")
    assert max(map(abs, scores.values())) < LIMIT


if __name__ == "__main__":
    main(__doc__, normals)
