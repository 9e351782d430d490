"""Raw per-scenario losses, from `simulate` or from another engine."""

import dataclasses
from collections import deque
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nestcore.statistics.moments import accumulate
from nestpy._api.estimate import checked_measures, require_model
from nestpy._base import checks
from nestpy._engine.run import Run
from nestpy._engine.seeds import Seed
from nestpy._nested.equal.blocks import grow_table
from nestpy._nested.equal.jackknife import Jackknife
from nestpy._nested.equal.table import Table
from nestpy._nested.equal.uniform import Uniform
from nestpy._sampling.model import RiskModel
from nestpy._sampling.requests import section_lengths
from nestpy._statistics import noise_bias
from nestpy._statistics.common_error import with_shift_error
from nestpy._statistics.consistency import in_order
from nestpy._statistics.estimate import Estimate
from nestpy._statistics.measures import (
    ExpectedShortfall,
    LossProbability,
    Measure,
    ValueAtRisk,
)

Estimator = Uniform | Jackknife | str


class Losses:
    """Each scenario's inner moments. Make one with `simulate` or `Losses.from_samples`.

    Attributes
    ----------
    mean, variance, count : ndarray
        Per scenario: the mean and sample variance of the inner samples, and their number.
    weights : ndarray or None
        The probability of each scenario, where they are not equally likely.
    seed : int or None
        The ``rng`` that repeats the simulation.

    Examples
    --------
    >>> import nestpy
    >>> losses = nestpy.Losses.from_samples([[k - 1, k + 1] for k in range(1, 1001)])
    >>> losses.value_at_risk(0.9).value, losses.value_at_risk(0.9, method="jackknife").value
    (900.0, 900.0)
    """

    def __init__(self, table: Table, seed: int | None, shift_error: float = 0.0) -> None:
        self._table, self.seed, self._shift_error = table, seed, shift_error
        self.mean, self.variance = table.mean.view(), table.variance
        self.count = np.full(len(self.mean), table.inner)
        for column in (self.mean, self.variance, self.count):
            column.flags.writeable = False

    def __getstate__(self) -> dict[str, Any]:
        """With no private class, so that the pickle outlives a change of layout."""
        table = {each.name: getattr(self._table, each.name) for each in dataclasses.fields(Table)}
        return vars(self) | {"_table": table}

    def __setstate__(self, state: dict[str, Any]) -> None:
        table = state["_table"]
        vars(self).update(state, _table=table if isinstance(table, Table) else Table(**table))

    @classmethod
    def from_samples(cls, matrix: ArrayLike, *, sections: int = 2) -> "Losses":
        """Losses from a matrix with a row for each scenario and a column for each inner sample.

        The matrix is not kept: only the means of ``sections`` parts of each row, for a jackknife.
        """
        samples = checks.real_array("matrix", matrix)
        if samples.ndim != 2 or not samples.size:
            raise ValueError(
                f"matrix must be scenarios by inner samples, not of shape {samples.shape}. "
                "For one sample per scenario, pass losses[:, None]."
            )
        checks.require_finite("matrix", samples)
        scenarios, inner = samples.shape
        sections = _checked_sections(sections, inner)
        parts, squares = np.zeros((2, scenarios, sections))
        lengths = np.tile(section_lengths(inner, sections), scenarios)
        accumulate(samples.ravel(), lengths, 0, 0, parts.ravel(), squares.ravel())
        return cls(Table.of_sections(parts, squares, inner), None)

    def loss_probability(self, threshold: float, *, method: Estimator = "uniform") -> Estimate:
        """P(L > threshold), as `nestpy.loss_probability` with `Uniform` or `Jackknife`."""
        return self.estimate([LossProbability(threshold)], method=method)[0]

    def value_at_risk(self, level: float, *, method: Estimator = "uniform") -> Estimate:
        """The ``level`` quantile, as `nestpy.value_at_risk` with `Uniform` or `Jackknife`."""
        return self.estimate([ValueAtRisk(level)], method=method)[0]

    def expected_shortfall(self, level: float, *, method: Estimator = "uniform") -> Estimate:
        """The mean beyond the VaR, as `nestpy.expected_shortfall` with `Uniform` or `Jackknife`."""
        return self.estimate([ExpectedShortfall(level)], method=method)[0]

    def estimate(
        self, measures: Iterable[Measure], *, method: Estimator = "uniform"
    ) -> tuple[Estimate, ...]:
        """Any of `nestpy.measures`, as `nestpy.estimate` with `Uniform` or `Jackknife`."""
        asked, chosen, found = checked_measures(measures), self._filled_in(method), []
        table = self._table if isinstance(chosen, Jackknife) else self._table.plain()
        remedy = "Use more inner samples per scenario"
        remedy += "." if isinstance(chosen, Jackknife) else ', or method="jackknife".'
        figures = noise_bias.judging(table.summarise, False, remedy, checks.warn)
        for measure in asked:
            summary, samples = (
                table.read(measure, figures, None, checks.warn),
                len(self) * table.inner,
            )
            each = Estimate(measure, summary, chosen, len(self), samples, self.seed)
            found.append(with_shift_error(each, self._shift_error, self.mean))
        return tuple(in_order(found))

    @property
    def weights(self) -> np.ndarray | None:
        weights = self._table.weights
        return None if weights is None else weights.copy()

    def _filled_in(self, method: Estimator) -> Uniform | Jackknife:
        inner, sections = self._table.inner, self._table.sections
        if isinstance(method, str):
            named: dict[str, Estimator] = {
                "uniform": Uniform(),
                "jackknife": Jackknife(sections=max(sections, 2)),
            }
            method = named.get(method.lower(), method)
        if not isinstance(method, Uniform | Jackknife):
            raise ValueError(
                f'method must be "uniform" or "jackknife" on samples already drawn, not {method!r}.'
            )
        if method.inner not in (None, inner):
            raise ValueError(f"These losses have {inner} inner samples each. Leave inner out.")
        if isinstance(method, Jackknife) and method.sections != sections:
            raise ValueError(
                f"A jackknife of {method.sections} sections needs that many inner samples, and "
                f"sections={method.sections} passed to simulate or from_samples."
            )
        return dataclasses.replace(method, inner=inner)

    def __len__(self) -> int:
        return len(self.mean)

    def __repr__(self) -> str:
        return f"<Losses of {len(self):,} scenarios by {self._table.inner:,} inner samples>"


def simulate(
    model: RiskModel,
    *,
    scenarios: int | None = None,
    inner: int,
    sections: int = 2,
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
    sections : int
        Keep the means of this many parts of each scenario's samples, for a jackknife.
    rng, workers, executor, progress
        As for `estimate`.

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
    scenarios = checks.whole("scenarios", sampler.source.count(scenarios))
    inner = checks.whole("inner", inner)
    sections = _checked_sections(sections, inner)
    with Run(
        sampler, scenarios * inner, rng=rng, workers=workers, executor=executor, progress=progress
    ) as run:
        (table,) = deque(grow_table(run, scenarios, inner, sections), maxlen=1)
        return Losses(table, run.seed, sampler.shift_error)


def _checked_sections(sections: int, inner: int) -> int:
    sections = checks.whole("sections", sections, 2)
    if sections > max(inner, 2):
        raise ValueError(f"sections={sections} exceeds the {inner} inner samples. Use fewer.")
    return min(sections, inner)
