"""Reach a standard error with a method that only knows how to spend a budget."""

import math
from collections.abc import Callable, Sequence

from nestpy._base.checks import BudgetError
from nestpy._engine.run import Run
from nestpy._statistics.estimate import Estimate
from nestpy._statistics.measures import Measure

_FIRST_BUDGET = 100_000
_MARGIN = 1.1  # Aim this far below the tolerance, so that one more attempt is usually enough.


def rerun_until_precise(
    run: Run,
    measures: Sequence[Measure],
    attempt: Callable[[], list[Estimate]],
    convergence: float,
    most_first: float = math.inf,
) -> list[Estimate]:
    """Make fresh attempts on growing budgets, all charged, until every measure is precise.

    The standard error is expected to fall as the budget to the power ``convergence``. The
    first attempt has at most ``most_first`` samples.
    """
    assert run.tolerance is not None
    cap, held_warnings = run.limit, len(run.held_warnings)
    size = max(_FIRST_BUDGET, *(1000 * measure.least_scenarios for measure in measures))
    size = int(min(size, most_first))
    while True:
        # An attempt that would leave too little for a larger one takes everything.
        last = 3 * size > cap - run.spent
        run.limit, before = cap if last else run.spent + size, run.spent
        del run.held_warnings[held_warnings:]
        try:
            estimates = attempt()
        except BudgetError as error:
            if last:
                raise
            size = max(2 * size, error.workable - before)
            continue
        finally:
            run.limit = cap
        run.partial = estimates.copy
        stalled = run.spent - before < size / 4  # Its own parameters, not the budget, bind it.
        errors = [e.standard_error for e in estimates if e.standard_error > run.tolerance]
        if last or stalled or not errors:
            return estimates
        growth = (_MARGIN * max(errors) / run.tolerance) ** (1 / convergence)
        size = int(size * min(max(growth, 2), 100))
