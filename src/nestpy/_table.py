"""Per-scenario moments from an equal number of inner samples each."""

import math
from dataclasses import dataclass

import numpy as np

from nestpy import _checks, _summaries
from nestpy._engine.run import Run
from nestpy._intervals import Summary
from nestpy._models.sampler import Sampler, Source
from nestpy._models.sampling import merge_sections, section_moments
from nestpy._questions import Question

_BYTES_PER_SCENARIO = 64  # Four columns, and as much again to sort and summarise them.


@dataclass(frozen=True)
class Table:
    """``halves[scenario, 2]`` are the means of each half of the samples, which reveal the bias."""

    mean: np.ndarray
    squares: np.ndarray
    halves: np.ndarray
    inner: int
    given: bool

    @property
    def variance(self) -> np.ndarray:
        return self.squares / (self.inner - 1 or math.nan)

    def summarise(self, question: Question, doubt: _summaries.Doubt) -> Summary:
        if self.inner == 1:
            doubt(_summaries.ONE_SAMPLE)
            if self.given:
                return Summary(question.of(self.mean), math.nan, math.nan)
            return _summaries.of_random_scenarios(question, self.mean, math.nan, doubt)
        if self.given:
            count = np.full(len(self.mean), self.inner)
            return _summaries.of_given_scenarios(question, self.mean, self.variance, count)
        full, first, second = (question.of(means) for means in (self.mean, *self.halves.T))
        bias = _summaries.bias_from_halves(full, first, second, self.inner)
        return _summaries.of_random_scenarios(question, self.mean, bias, doubt)


def sample_table(run: Run, scenarios: int, inner: int) -> Table:
    """Draw ``inner`` samples in each of ``scenarios`` new scenarios."""
    _checks.require_memory(
        scenarios * _BYTES_PER_SCENARIO,
        f"{scenarios:,} scenarios",
        "Use fewer scenarios, with more inner samples in each.",
    )
    mean, squares, halves = np.empty(scenarios), np.empty(scenarios), np.empty((scenarios, 2))
    source = Source(run.key(), scenarios)
    jobs = ((source, *span, inner) for span in run.spans(scenarios, inner))
    for rows, *columns in run.map(_sample_rows, jobs):
        mean[rows], squares[rows], halves[rows] = columns
        run.charge((rows.stop - rows.start) * inner)
    return Table(mean, squares, halves, inner, run.sampler.given is not None)


def _sample_rows(
    sampler: Sampler, source: Source, first: int, stop: int, inner: int
) -> tuple[slice, np.ndarray, np.ndarray, np.ndarray]:
    halves, squares = section_moments(sampler, sampler.scenarios(source, first, stop), inner, 2)
    return slice(first, stop), *merge_sections(halves, squares, inner), halves
