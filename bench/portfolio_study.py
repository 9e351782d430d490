"""Large books of mixed instruments, on one thread.

make study S="portfolio scale"      # 1% on VaR99 for 100 and 1,000 positions on 100 assets
make study S="portfolio coverage"   # 95% intervals on problem C, built as a portfolio
"""

import multiprocessing
import resource
import time

from books import five_calls, mixed_book
from study import PROBLEMS, header, main, questions, repeat, row

import nestpy

FIXED_BUDGET = 50_000


def _peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def _one_size(positions):
    nestpy.value_at_risk(mixed_book(50, 10), 0.9, budget=30_000, rng=0, workers=1)  # Compiles.
    before, began = _peak(), time.perf_counter()
    book = mixed_book(positions, 100)
    rough = nestpy.value_at_risk(book, 0.99, budget=FIXED_BUDGET, rng=1, workers=1)
    fixed, growth, began = time.perf_counter() - began, _peak() - before, time.perf_counter()
    book = mixed_book(positions, 100)
    found = nestpy.value_at_risk(book, 0.99, tolerance=0.01 * rough.value, rng=2, workers=1)
    row(
        f"{positions:,}",
        f"{fixed:.1f} s, {growth:.0f} MB",
        f"{time.perf_counter() - began:.1f} s",
        f"{found.standard_error / found.value:.2%}",
        f"{found.inner_samples:,}",
        f"{_peak():.0f} MB",
    )


def scale():
    fixed = f"{FIXED_BUDGET:,} samples: time, added memory"
    header("Positions", fixed, "Time to 1%", "Error reached", "Samples", "Peak memory")
    for positions in (100, 1000):
        process = multiprocessing.get_context("fork").Process(target=_one_size, args=(positions,))
        process.start()
        process.join()


def coverage():
    book, asked = five_calls(pricing="simulate"), questions(PROBLEMS["Five calls"])
    header(*asked)
    runs = (repeat(name, book, *rest, budget=100_000) for name, *rest in asked.values())
    row(*(f"{each.coverage:.1%}" for each in runs))


if __name__ == "__main__":
    main(__doc__, scale, coverage)
