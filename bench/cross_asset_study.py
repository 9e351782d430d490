"""A book of equity, early exercise, currencies, rates and credit, on one thread.

make study S="cross_asset scale"   # CPU time for VaR99 on 1,000 positions, beside the equity book
"""

import time

from books import cross_asset_book, mixed_book
from study import header, main, row

import nestpy

BUDGET = 20_000


def _timed(make, **options):
    """From the terms to the answer."""
    began = time.process_time()
    found = nestpy.value_at_risk(make(1000, 100), 0.99, workers=1, **options)
    return found, f"{time.process_time() - began:.1f} s, {found.standard_error / found.value:.2%}"


def scale():
    header("Book", f"{BUDGET:,} samples: time, error", "Asked for 1%: time, error")
    for name, make in {"Equity": mixed_book, "All classes": cross_asset_book}.items():
        nestpy.value_at_risk(make(50, 10), 0.9, budget=BUDGET, rng=0, workers=1)  # Compiles.
        rough, fixed = _timed(make, budget=BUDGET, rng=1)
        row(name, fixed, _timed(make, tolerance=0.01 * rough.value, rng=2)[1])


if __name__ == "__main__":
    main(__doc__, scale)
