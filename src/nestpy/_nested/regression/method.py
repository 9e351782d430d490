"""Fit the loss by least squares, and measure the fit."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nestpy._base import checks
from nestpy._engine.method import Method, registered
from nestpy._engine.run import Run
from nestpy._nested import rare_payoffs
from nestpy._nested.regression.basis import BasisFit, Degrees, Polynomial
from nestpy._nested.regression.reading import Fitted
from nestpy._sampling.running_moments import RunningMoments
from nestpy._sampling.sampler import Sampler
from nestpy._sampling.scenarios import ScenarioStream
from nestpy._statistics import atoms
from nestpy._statistics.empirical import Empirical
from nestpy._statistics.estimate import Estimate
from nestpy._statistics.intervals import Summary
from nestpy._statistics.measures import Distribution, Figures, Measure

_MOST_DEGREE = 12  # Higher powers are too alike to be told apart in double precision.
_MOST_TERMS = 300
_SAMPLES_PER_TERM = 40
_LEAST_BUDGET = 500
_MOST_FITTED, _MOST_VALUES = 1 << 19, 1 << 24  # Scenarios, and their terms, held for a fit.
_REPEATED_SHARE = 1 / 8  # To tell what the basis misses from inner noise.
_FRESH_PER_SAMPLE, _MOST_FRESH = 4, 1 << 22
_LEAST_FRESH = 100  # Beyond the rarest level.


@registered
@dataclass(frozen=True)
class Regression(Method):
    """Least-squares Monte Carlo (Broadie, Du and Moallemi, "Risk estimation via regression", 2015).

    One inner sample in each scenario is regressed on a polynomial in the model's ``features`` and
    ``proxy``, and the measure is that of the fit on many fresh scenarios. The variance falls as
    1 / budget, but what the basis cannot follow stays as bias. The result's ``bias`` estimates
    it, from a richer basis and its residuals near the cut, and the interval allows for it.

    An eighth of the budget repeats scenarios, to tell misfit from noise. Where the fit would not
    stay in memory, or the scenarios are given, each gets several samples. The diagnostics are
    ``terms``, the size of the basis, and ``fitted_scenarios``.

    Parameters
    ----------
    degree : int, optional
        The highest power, up to 12. Products of features are included as far as 300 terms and the
        budget allow. By default 3 at a budget of 10,000 and one more for each factor of ten, up to
        6; with many features, as low as 2.

    Examples
    --------
    >>> import nestpy
    >>> model, method = nestpy.examples.Put().model, nestpy.methods.Regression(degree=4)
    >>> round(nestpy.value_at_risk(model, 0.99, budget=4e5, method=method, rng=1).value, 1)
    1.2
    """

    degree: int | None = None

    _convergence: ClassVar[float] = 1 / 2

    def __post_init__(self) -> None:
        self._check("degree", checks.whole)
        if (self.degree or 0) > _MOST_DEGREE:
            raise ValueError(
                f"degree must be at most {_MOST_DEGREE}, not {self.degree}. For a loss that needs "
                "more, give the model features."
            )

    def _estimate_all(self, run: Run, measures: Sequence[Measure]) -> list[Estimate]:
        sampler, given = run.sampler, run.sampler.source.size
        width = _features(sampler, ScenarioStream(run.key(), given or 2), np.arange(1)).shape[1]
        plain, rich = self._degrees(width, run.remaining, given)
        least = max(4 * Degrees(self.degree or 2, 1).size(width), _LEAST_BUDGET)
        if given and given < (fewest := 2 * plain.size(width)):
            raise ValueError(
                f"Regression needs {fewest:,} scenarios for its basis, and {given:,} are given. "
                "Use a lower degree or fewer features, or leave method out."
            )
        run.require(2 * given if given else least, f"a regression on {width} features")
        sample = _draw(run, min(_MOST_FITTED, _MOST_VALUES // rich.size(width)))
        jobs = (
            (sample.stream, sample.ids[first:stop]) for first, stop in run.spans(len(sample), 1)
        )
        observed = np.concatenate(list(run.map(_features, jobs))), sample.mean, sample.count
        fits = run.share(BasisFit.of, [(plain, *observed), (rich, *observed)])

        distribution: Distribution
        size = given or _fresh_scenarios(run, int(sample.count.sum()), measures)
        if len(sample) == given and not sample.squares.any():
            distribution = Empirical(sample.mean)
        else:
            losses = _fresh_losses(run, [fit.loss for fit in fits], size)
            np.clip(losses[0], *atoms.caps(sample.mean), out=losses[0])
            fitted = Fitted(sample, fits[0], fits[1], losses[0], losses[1], bool(given))
            distribution = Figures(functools.partial(fitted.summarise, run.warn))
        method = dataclasses.replace(self, degree=plain.pure)
        found = {"terms": plain.size(width), "fitted_scenarios": len(sample)}
        size += 0 if given else len(sample)
        summaries = (_reviewed(run, sample, m, m.read(distribution)) for m in measures)
        return [
            run.estimate(m, s, method, size, found)
            for m, s in zip(measures, summaries, strict=True)
        ]

    def _degrees(self, width: int, budget: int, given: int | None) -> tuple[Degrees, Degrees]:
        """Those of the basis, and of the richer one that checks it."""
        room = min(budget // _SAMPLES_PER_TERM, _MOST_TERMS, (given or budget) // 4)
        usual = min(max(int(math.log10(max(budget, 1)) - 0.9), 2), 6)
        degree = self.degree or max(Degrees.within(usual, width, room).mixed, 2)
        plain = Degrees.within(degree, width, room)
        return plain, Degrees.within(
            degree + 2, width, max(2 * room, plain.size(width) + 2 * width)
        )


def _draw(run: Run, most: int) -> RunningMoments:
    """Spend the budget on at most that many scenarios."""
    sampler, budget = run.sampler, run.remaining
    if sampler.noise_free or not sampler.source.endless:
        sample = RunningMoments.new(run, min(most, budget))
        count = np.full(len(sample), 1 if sampler.noise_free else budget // len(sample))
    else:
        each = math.ceil(budget / most)
        # Misfit shows sooner with many repeats, and is sampled better with many scenarios.
        repeats = math.isqrt(budget // each) // 4
        repeated = max(int(_REPEATED_SHARE * budget / (repeats * each)), 1)
        sample = RunningMoments.new(run, budget // each - repeated * (repeats - 1))
        count = np.where(np.arange(len(sample)) < repeated, repeats * each, each)
    sample.extend(np.arange(len(sample)), count)
    return sample


def _fresh_scenarios(run: Run, samples: int, measures: Sequence[Measure]) -> int:
    """Enough that their error is small beside the fit's, unless they cost more than it did."""
    size = samples * min(
        max(4 * _FRESH_PER_SAMPLE / run.sampler.scenario_cost, 1), _FRESH_PER_SAMPLE
    )
    least = _LEAST_FRESH * max(measure.least_scenarios for measure in measures)
    return int(min(max(size, least), max(_MOST_FRESH, least // _LEAST_FRESH)))


def _reviewed(run: Run, sample: RunningMoments, measure: Measure, summary: Summary) -> Summary:
    if sample.squares.any():
        return summary
    # The fit pools the samples of the whole tail, as if they were one scenario's.
    pooled = max(int(sample.count.sum()) // measure.least_scenarios, 2)
    return rare_payoffs.reviewed(
        summary, measure.aim, sample.mean, sample.variance, pooled, run.sampler, run.warn
    )


def _fresh_losses(run: Run, fits: list[Polynomial], size: int) -> np.ndarray:
    """``[fit, scenario]``, on so many new scenarios or on the given ones."""
    stream, spans = ScenarioStream(run.key(), size), list(run.spans(size, 1))
    losses, jobs = np.empty((len(fits), size)), ((fits, stream, *span) for span in spans)
    for (first, stop), found in zip(spans, run.map(_losses, jobs), strict=True):
        losses[:, first:stop] = found
    return losses


def _losses(
    sampler: Sampler, fits: list[Polynomial], stream: ScenarioStream, first: int, stop: int
) -> np.ndarray:
    features = _features(sampler, stream, np.arange(first, stop))
    return np.array([fit(features) for fit in fits])


def _features(sampler: Sampler, stream: ScenarioStream, ids: np.ndarray) -> np.ndarray:
    """A task: the columns to regress on."""
    values = sampler.gather(stream, ids, stream.key).values
    features, proxy = sampler.features(values), sampler.proxy(values)
    return features if proxy is None else np.column_stack([proxy, features])
