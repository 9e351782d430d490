"""A book of equity, early exercise, currencies, rates and credit, on one thread.

make study S="cross_asset scale"   # CPU time for VaR99 on 1,000 positions, beside the equity book
"""

import time

from books import mixed_book
from cross_asset_books import cross_asset_book
from study import header, main, row

import nestpy

BUDGET = 20_000


def scale():
    """From the terms to the answer."""
    header("Book", f"Time for {BUDGET:,} samples", "Error")
    for name, make in {"Equity": mixed_book, "All classes": cross_asset_book}.items():
        nestpy.value_at_risk(make(20, 10), 0.9, budget=BUDGET, rng=0, workers=1)  # Compiles.
        began = time.process_time()
        found = nestpy.value_at_risk(make(1000, 100), 0.99, budget=BUDGET, rng=1, workers=1)
        error = found.standard_error / found.value
        row(name, f"{time.process_time() - began:.1f} s", f"{error:.2%}")


if __name__ == "__main__":
    main(__doc__, scale)
