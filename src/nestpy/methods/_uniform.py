"""The same number of inner samples in every scenario."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from nestpy import _checks, _summaries
from nestpy._engine.run import Run
from nestpy._estimate import Estimate
from nestpy._intervals import Summary
from nestpy._models.sampler import Sampler, Source
from nestpy._models.sampling import merge_sections, section_moments
from nestpy._questions import LossProbability, Question
from nestpy._table import sample_table
from nestpy.methods._base import Method


@dataclass(frozen=True)
class Uniform(Method):
    """The risk measure of the scenarios' inner means (Gordy and Juneja, section 2).

    Its bias is proportional to ``1 / inner``, and is estimated by comparing the measure on each
    half of the inner samples with that on all of them.

    Parameters
    ----------
    inner : int, optional
        Inner samples per scenario. The budget then sets the number of scenarios.

    Examples
    --------
    >>> import nestpy
    >>> method = nestpy.methods.Uniform(inner=500)
    >>> model = nestpy.examples.Gaussian().model
    >>> nestpy.value_at_risk(model, 0.9, budget=1e6, method=method, rng=1).outer_samples
    2000
    """

    inner: int | None = None

    def __post_init__(self) -> None:
        self._check("inner", _checks.whole)

    def _estimate(self, run: Run, question: Question) -> Estimate:
        if run.sampler.given is not None:
            scenarios = len(run.sampler.given)
            inner = self.inner or max(run.remaining // scenarios, 2)
        else:
            inner = self.inner or max(round(run.remaining ** (1 / 3)), 2)
            scenarios = max(run.remaining // inner, question.least_scenarios)
        run.require(scenarios * inner, f"{question} with {scenarios} scenarios of {inner} samples")
        if isinstance(question, LossProbability) and run.sampler.given is None:
            summary = _streamed_probability(run, question.threshold, scenarios, inner)
        else:
            summary = sample_table(run, scenarios, inner).summarise(question, run.doubt)
        return run.estimate(question, summary, dataclasses.replace(self, inner=inner), scenarios)


def _streamed_probability(run: Run, threshold: float, scenarios: int, inner: int) -> Summary:
    source, events = Source(run.key(), scenarios), np.zeros(3, np.int64)
    jobs = ((source, *span, inner, threshold) for span in run.spans(scenarios, inner))
    for size, counts in run.map(_count_events, jobs):
        run.charge(size * inner)
        events += counts
    full, first, second = events.tolist()
    if inner == 1:
        run.doubt(_summaries.ONE_SAMPLE)
    bias = _summaries.bias_from_halves(full, first, second, inner) if inner > 1 else math.nan
    return _summaries.of_events(full, scenarios, bias / scenarios, run.doubt)


def _count_events(
    sampler: Sampler, source: Source, first: int, stop: int, inner: int, threshold: float
) -> tuple[int, list[int]]:
    """How many scenarios pass the threshold on all their samples, and on each half."""
    halves, squares = section_moments(sampler, sampler.scenarios(source, first, stop), inner, 2)
    mean, _ = merge_sections(halves, squares, inner)
    return stop - first, [int(np.count_nonzero(m > threshold)) for m in (mean, *halves.T)]
