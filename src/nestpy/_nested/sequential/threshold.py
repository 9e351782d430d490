"""Sample each scenario until its error margin reaches a fixed level."""

import math
from dataclasses import dataclass

from nestcore.margins.walking import COUNT
from nestpy._base import checks
from nestpy._engine.method import registered
from nestpy._engine.run import Run
from nestpy._nested.sequential import growth, summary
from nestpy._nested.sequential.base import ByMargins
from nestpy._nested.sequential.levels import LevelSearch
from nestpy._nested.sequential.tasks import knows_sigma
from nestpy._nested.sequential.walks import Walks
from nestpy._statistics.estimate import Estimate
from nestpy._statistics.measures import Measure


@registered
@dataclass(frozen=True)
class Threshold(ByMargins):
    """Sample until ``m * |mean - threshold| / sigma >= margin`` (Broadie et al., algorithm 3).

    The bias falls as ``1 / margin**2``. If the budget ends first, it is shared out as by
    `Sequential`, with a warning. Answers `loss_probability` only. Sigma and the diagnostics are
    as for `Sequential`.

    Parameters
    ----------
    margin : float, optional
        The paper's gamma, in inner standard deviations. By default, what the budget reaches.
    scenarios : int, optional
        By default, as many as the budget takes to the margin. With neither parameter, the two
        are chosen to balance bias and variance.

    Examples
    --------
    >>> import nestpy
    >>> method = nestpy.methods.Threshold(margin=60, scenarios=10_000)
    >>> model = nestpy.examples.Gaussian().model
    >>> estimate = nestpy.loss_probability(model, 2.326, method=method, rng=1)
    >>> round(estimate.value, 2), round(estimate.inner_samples / 1e6)
    (0.01, 2)
    """

    margin: float | None = None
    scenarios: int | None = None

    def __post_init__(self) -> None:
        self._check("margin", checks.positive)
        self._check("scenarios", checks.whole)

    def _estimate(self, run: Run, measure: Measure) -> Estimate:
        walks = Walks(run, measure.aim.fixed, 1 if knows_sigma(run.sampler) else 2)
        summary.keep_for_interrupt(walks, measure, self)
        scenarios = run.sampler.source.count(self.scenarios)
        if self.margin is None:
            growth.spend(walks, scenarios)
            remedy = "Raise the budget" + (", or use fewer scenarios." if self.scenarios else ".")
        else:
            remedy = "Raise the margin."
            if not _walk_to_margin(walks, self.margin, scenarios):
                remedy = "Raise the budget, or use fewer scenarios."
                run.warn(
                    f"The budget ended at a margin of about {walks.level:.3g}, short of "
                    f"margin={self.margin:g}. {remedy}"
                )
        chosen = Threshold(self.margin or walks.level or None, len(walks))
        return summary.estimate(walks, measure, chosen, remedy)


def _walk_to_margin(walks: Walks, margin: float, scenarios: int | None) -> bool:
    """Take the scenarios, or as many as the budget allows, to the margin. False if it ran out."""
    run, levels = walks.run, LevelSearch(walks)
    # No walk is expected to take longer than one without drift, about margin squared.
    safe = int(run.remaining / (4 * (margin + 2) * (margin + 2)))
    walks.add(scenarios or min(max(safe, 2), growth.FIRST_SCENARIOS))
    while levels.reach(margin):
        count = walks.state[COUNT]
        each, n = float(count.mean()), len(walks)
        # Leave room for the spread of the cost, in which a few long walks weigh most.
        spread = max(float(count.std()), min(margin * margin, run.limit) / math.sqrt(n))
        more = min(run.remaining / each, 8 * n)
        more = int(min(more, (run.remaining - 4 * spread * math.sqrt(more + more**2 / n)) / each))
        more = max(more, min(int(run.remaining / (4 * (each + spread))), 8 * n))
        more = min(more, growth.MOST_SCENARIOS - n)
        if scenarios or more <= n / 200 or run.remaining < run.limit / 200:
            return True
        walks.add(more, keep_noise=True)  # New noise would reopen finished walks.
    return False
