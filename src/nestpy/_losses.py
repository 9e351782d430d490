"""Raw per-scenario losses, from `simulate` or from another engine."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nestcore.moments import accumulate
from nestpy import _checks
from nestpy._engine.run import Run
from nestpy._engine.seeds import Seed
from nestpy._estimate import Estimate
from nestpy._measures import require_model
from nestpy._models.base import RiskModel
from nestpy._models.sampling import merge_sections, section_lengths
from nestpy._questions import AtLevel, ExpectedShortfall, LossProbability, Question, ValueAtRisk
from nestpy._table import Table, sample_table
from nestpy.methods import Uniform


class Losses:
    """Each scenario's inner moments. Make one with `simulate` or `Losses.from_samples`.

    Attributes
    ----------
    mean, variance, count : ndarray
        Per scenario: the mean and sample variance of the inner samples, and their number.
    seed : int or None
        The ``rng`` that repeats the simulation.

    Examples
    --------
    >>> import nestpy
    >>> losses = nestpy.Losses.from_samples([[k - 1, k + 1] for k in range(1, 1001)])
    >>> losses.value_at_risk(0.9).value
    900.0
    """

    def __init__(self, table: Table, seed: int | None) -> None:
        self._table, self.seed = table, seed
        self.mean, self.variance = table.mean.view(), table.variance
        self.count = np.full(len(self.mean), table.inner)
        for column in (self.mean, self.variance, self.count):
            column.flags.writeable = False

    @classmethod
    def from_samples(cls, matrix: ArrayLike) -> "Losses":
        """Losses from a matrix with a row for each scenario and a column for each inner sample."""
        samples = _checks.real_array("matrix", matrix)
        if samples.ndim != 2 or not samples.size:
            raise ValueError(
                f"matrix must be scenarios by inner samples, not of shape {samples.shape}. "
                "For one sample per scenario, pass losses[:, None]."
            )
        _checks.require_finite("matrix", samples)
        scenarios, inner = samples.shape
        halves, squares = np.zeros((2, scenarios, 2))
        lengths = np.tile(section_lengths(inner, 2), scenarios)
        accumulate(samples.ravel(), lengths, 0, 0, halves.ravel(), squares.ravel())
        return cls(Table(*merge_sections(halves, squares, inner), halves, inner, False), None)

    def loss_probability(self, threshold: float) -> Estimate:
        """P(L > threshold), as `nestpy.loss_probability` with `Uniform`."""
        return self._answer(LossProbability.checked(threshold))

    def value_at_risk(self, level: float) -> Estimate:
        """The ``level`` quantile of loss, as `nestpy.value_at_risk` with `Uniform`."""
        return self._answer(ValueAtRisk(level))

    def expected_shortfall(self, level: float) -> Estimate:
        """The mean loss beyond the VaR, as `nestpy.expected_shortfall` with `Uniform`."""
        return self._answer(ExpectedShortfall(level))

    def _answer(self, question: Question) -> Estimate:
        if isinstance(question, AtLevel):
            question.warn_if_gain_tail()
        summary, inner = self._table.summarise(question, _checks.warn), self._table.inner
        return Estimate(question, summary, Uniform(inner), len(self), len(self) * inner, self.seed)

    def __len__(self) -> int:
        return len(self.mean)

    def __repr__(self) -> str:
        return f"<Losses of {len(self):,} scenarios by {self._table.inner:,} inner samples>"


def simulate(
    model: RiskModel,
    *,
    scenarios: int | None = None,
    inner: int,
    rng: Seed = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Losses:
    """Run a plain nested simulation and keep each scenario's moments.

    Parameters
    ----------
    model : Model or Portfolio
    scenarios : int
        How many to draw. Leave it out where the model's scenarios are given.
    inner : int
        Inner samples in each.
    rng, workers, executor, progress
        As for `value_at_risk`.

    Examples
    --------
    >>> import nestpy
    >>> nestpy.simulate(nestpy.examples.Put().model, scenarios=1000, inner=64, rng=1)
    <Losses of 1,000 scenarios by 64 inner samples>
    """
    require_model(model)
    if model._kind != "nested":
        raise TypeError(f"simulate needs a Model or Portfolio, not a {type(model).__name__}.")
    sampler: Any = model._sampler()
    if sampler.given is not None:
        if scenarios not in (None, len(sampler.given)):
            raise ValueError(
                f"scenarios={scenarios}, but the model has {len(sampler.given)} given scenarios, "
                "which are all used. Leave scenarios out."
            )
        scenarios = len(sampler.given)
    scenarios, inner = _checks.whole("scenarios", scenarios), _checks.whole("inner", inner)
    with Run(
        sampler, scenarios * inner, rng=rng, workers=workers, executor=executor, progress=progress
    ) as run:
        return Losses(sample_table(run, scenarios, inner), run.seed)
