"""Divide a budget between more scenarios and more inner samples (Broadie et al., section 6)."""

import math

from nestpy._nested.sequential.levels import LevelSearch
from nestpy._nested.sequential.summary import Classification, extrapolated_bias
from nestpy._nested.sequential.walks import Walks

FIRST_SCENARIOS = 500
MOST_SCENARIOS = 1 << 24  # That a method chooses for itself, so that they fit in memory.
_LEAST_LEVEL = 12  # Below about this margin the bias neither follows its law nor shows itself.
_SAMPLES_EACH = 400  # A small budget starts with few enough scenarios to afford each this many.


def first_scenarios(budget: int) -> int:
    return min(max(budget // _SAMPLES_EACH, 10), FIRST_SCENARIOS)


def spend(walks: Walks, scenarios: int | None) -> None:
    """Spend the budget on this many scenarios, or on as many as a few long epochs suggest."""
    if scenarios is None:
        grow(walks, first_scenarios(walks.run.remaining), math.inf)
    else:
        walks.add(scenarios)
        LevelSearch(walks).exhaust()


def grow(walks: Walks, scenarios: int, epoch: float) -> None:
    """Spend the budget in epochs, each adding the scenarios that should minimise the MSE."""
    run, levels = walks.run, LevelSearch(walks)
    walks.add(scenarios)
    while run.remaining:
        # Equation (23) extrapolates from the samples so far, so early epochs are kept short.
        length = min(epoch, 2 * walks.samples)
        last = run.remaining < 1.5 * length
        length, before = run.remaining if last else length, run.remaining
        walks.add(_more_scenarios(walks, length))
        if last:
            levels.exhaust()
            return
        levels.advance(length - (before - run.remaining))
        if run.remaining == before:
            return


def _more_scenarios(walks: Walks, samples: float) -> int:
    """Equation (23), held to the number that these samples can bring level with the rest."""
    sides, n = Classification.of(walks), len(walks)
    each = walks.samples / n
    affordable = samples / each * (0.95 if walks.cost else 1.0)
    affordable = min(affordable, max(MOST_SCENARIOS - n, 0))
    if 0 < walks.level < _LEAST_LEVEL:
        # The cost of a walk grows at most as the square of the level.
        most = (n + walks.run.remaining / each) * (walks.level / _LEAST_LEVEL) ** 2
        affordable = min(affordable, max(most - n, 0))
    bias = _size_of_bias(walks, sides)
    if not bias:
        return int(affordable)
    share = min(max(sides.events / n + sides.bias, 1 / (n + 1)), n / (n + 1))
    best = (share * (1 - share) / 4) ** 0.2 / bias**0.4 * (n + samples / each) ** 0.8
    return int(min(max(best - n, 0), affordable))


def _size_of_bias(walks: Walks, sides: Classification) -> float:
    """The root mean square of the measured bias; until there is one, equation (20).

    The floor serves while noise swamps the losses, when the measured bias is too small.
    """
    measured = extrapolated_bias(walks)
    if measured is None:
        return max(abs(sides.bias), sides.typical_bias)
    return max(math.hypot(*measured), sides.typical_bias / 2)
