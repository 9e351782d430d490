"""Moments from an equal number of inner samples per scenario, and the measures that follow."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nestpy._sampling.requests import merge_sections, section_lengths
from nestpy._statistics import atoms, noise_bias, summaries
from nestpy._statistics.intervals import Proportion, Summary
from nestpy._statistics.measures import ExpectedShortfall, LossProbability, Question, ValueAtRisk
from nestpy._statistics.noise_bias import Bias
from nestpy._statistics.summaries import Warn, ignore

Judged = tuple[Summary, Bias]


class Counts(NamedTuple):
    """Sums over scenarios that are all a loss probability needs, so they can be streamed.

    A scenario's output is its indicator, or with a jackknife, equation (15) of Gordy and Juneja.
    """

    scenarios: float = 0
    events: float = 0
    crossings: float = 0
    crossing_squares: float = 0
    outputs: float = 0
    output_squares: float = 0

    def plus(self, other: "Counts") -> "Counts":
        return Counts(*(a + b for a, b in zip(self, other, strict=True)))

    def summarise(self, question: Question, sections: int, warn: Warn) -> Judged:
        n, events = int(self.scenarios), int(self.events)
        bias = Bias.of_sums(self.crossings, self.crossing_squares, n)
        plain = summaries.of_events(events, n, bias.value, warn)
        if sections == 1:
            return plain, bias
        value, error = Bias.of_sums(self.outputs, self.output_squares, n)
        error = max(error, plain.standard_error)
        bias = noise_bias.left_by_jackknife(question, bias, events / n, bias.value, sections)
        trials = n * (plain.standard_error / error) ** 2
        return Proportion(_as_probability(value, warn), error, bias.value, trials=trials), bias


@dataclass(frozen=True)
class Table:
    """``parts[scenario, section]`` are the sections' means. Two or more make it a jackknife."""

    mean: np.ndarray
    squares: np.ndarray
    parts: np.ndarray
    inner: int
    given: bool = False
    noise_free: bool = False

    @classmethod
    def of_sections(cls, parts: np.ndarray, squares: np.ndarray, inner: int) -> "Table":
        if parts.shape[1] == 1:
            return cls(parts[:, 0], squares[:, 0], parts, inner)
        return cls(*merge_sections(parts, squares, inner), parts, inner)

    def __len__(self) -> int:
        return len(self.mean)

    @property
    def sections(self) -> int:
        return self.parts.shape[1]

    @property
    def measured(self) -> bool:
        """Whether the inner noise is known."""
        return self.inner > 1 or self.noise_free

    @property
    def variance(self) -> np.ndarray:
        return self.squares / (max(self.inner - 1, 1) if self.measured else math.nan)

    def plain(self) -> "Table":
        return dataclasses.replace(self, parts=self.mean[:, None])

    def head(self, rows: int) -> "Table":
        return dataclasses.replace(
            self, mean=self.mean[:rows], squares=self.squares[:rows], parts=self.parts[:rows]
        )

    def counts(self, threshold: float) -> Counts:
        scale = 1 / (self.inner * max(self.inner - 1, 1))
        crossings = noise_bias.crossings(self.mean, self.squares, scale, threshold)
        events = int(np.count_nonzero(self.mean > threshold))
        counts = Counts(len(self), events, float(crossings.sum()), float(np.sum(crossings**2)))
        if self.sections == 1:
            return counts
        outputs = self._jackknife(lambda mean: (mean > threshold).astype(float))
        return counts._replace(
            outputs=float(outputs.sum()), output_squares=float(np.sum(outputs**2))
        )

    def summarise(self, question: Question, warn: Warn) -> Judged:
        return self.reviewed(question, self._as_if_smooth(question, warn), warn)

    def reviewed(self, question: Question, judged: Judged, warn: Warn) -> Judged:
        """``judged``, with its bias put right where these scenarios show the formulas to fail."""
        summary, bias = judged
        if not self.measured:
            warn(summaries.ONE_SAMPLE)
            error = math.nan if self.given else summary.standard_error
            return dataclasses.replace(
                summary, standard_error=error, bias=math.nan
            ), noise_bias.UNKNOWN
        cut, head = (
            noise_bias.cut(question, self.mean),
            self.head(len(self) if self.given else atoms.ROWS),
        )
        error = atoms.local_error(head.mean, head.variance / self.inner, cut)
        if not error:
            return judged
        noisy = head.mean[head.squares > 0]
        if (centre := atoms.atom(noisy, error, cut)) is not None:
            truth = question.of(atoms.settled(self.mean, error, centre))
            bias = Bias(self._value(question) - truth, 0.0)
        elif not self.given and (step := atoms.lattice_step(noisy, error, cut)):
            smooth, bias = self._dithered(step)._as_if_smooth(question, ignore)
            bias = Bias(bias.value + self._value(question) - smooth.value, bias.error)
            if isinstance(question, ValueAtRisk):  # Tied order statistics show no error.
                summary = dataclasses.replace(smooth, value=summary.value)
        return dataclasses.replace(summary, bias=bias.value), bias

    def _dithered(self, step: float) -> "Table":
        """Each mean spread evenly over its cell of a lattice."""
        cells = np.random.default_rng(0).random(self.parts.shape) - 0.5
        return dataclasses.replace(
            self,
            mean=self.mean + step * cells.sum(axis=1),
            parts=self.parts + step * self.sections * cells,
        )

    def _as_if_smooth(self, question: Question, warn: Warn) -> Judged:
        if self.given:
            return self._of_given(question, warn)
        if isinstance(question, LossProbability):
            return self.counts(question.threshold).summarise(question, self.sections, warn)
        cut = question.quantile(self.mean)
        noise = self.squares / (self.inner * max(self.inner - 1, 1))
        bias = Bias.of_effects(noise_bias.noise_effects(question, self.mean, noise, cut), len(self))
        bias = bias.times(noise_bias.sensitivity(question, self.mean))
        summary = summaries.of_random_scenarios(question, self.mean, bias.value, warn)
        if self.sections == 1:
            return summary, bias
        shift = float(noise_bias.crossings(self.mean, noise, 1.0, cut).mean())
        bias = noise_bias.left_by_jackknife(
            question, bias, 1 - question.level, shift, self.sections
        )
        return self._corrected(question, bias.value), bias

    def _value(self, question: Question) -> float:
        return question.of(self.mean) if self.sections == 1 else self._jackknife(question.of)

    def _jackknife(self, output: Callable[[np.ndarray], Any]) -> Any:
        """``output(mean)`` less its 1 / inner bias, found by leaving out each section in turn."""
        lengths = section_lengths(self.inner, self.sections)
        leverages = (lengths / (self.inner - lengths)).tolist()
        full = output(self.mean)
        change = sum(
            output(self.mean + (self.mean - part) * leverage) - full
            for part, leverage in zip(self.parts.T, leverages, strict=True)
        )
        return full - change / sum(leverages)

    def _corrected(self, question: ValueAtRisk | ExpectedShortfall, bias: float) -> Summary:
        """The jackknife of a quantile measure, with the error of its influence function."""
        value = self._value(question)
        if isinstance(question, ExpectedShortfall):
            excess = self._jackknife(lambda mean: np.maximum(mean - question.quantile(mean), 0.0))
            return summaries.of_excesses(question, value, excess, self.mean, bias)
        plain = summaries.order_statistic(question, self.mean, bias)
        outputs = self._jackknife(lambda mean: (mean > question.quantile(mean)).astype(float))
        wider = max(float(outputs.std()) / math.sqrt(question.level * (1 - question.level)), 1.0)
        return dataclasses.replace(
            plain,
            value=value,
            standard_error=wider * plain.standard_error,
            ends=tuple(value + wider * (end - plain.value) for end in plain.ends),
        )

    def _of_given(self, question: Question, warn: Warn) -> Judged:
        if not self.squares.any():
            return Summary(question.of(self.mean), 0.0), Bias(0.0, 0.0)
        error = summaries.mean_errors(self.variance, np.full(len(self), self.inner))
        summary = summaries.of_given_errors(question, self.mean, error)
        if self.sections > 1:
            shifts = summaries.resampled(
                question, self.mean, error, self.sections, _corrected_value
            )
            value = self._value(question)
            summary = dataclasses.replace(
                summary,
                value=_as_probability(value, warn)
                if isinstance(question, LossProbability)
                else value,
                standard_error=max(float(shifts.std(ddof=1)), summary.standard_error),
                bias=float(shifts.mean()),
            )
        return summary, Bias(summary.bias, summary.standard_error / 2)


@dataclass(frozen=True)
class StreamedCounts:
    """A loss probability in constant memory: sums over all scenarios, and the first few whole."""

    counts: Counts
    first: Table

    def __len__(self) -> int:
        return int(self.counts.scenarios)

    def summarise(self, question: Question, warn: Warn) -> Judged:
        judged = self.counts.summarise(question, self.first.sections, warn)
        return self.first.reviewed(question, judged, warn)


def _corrected_value(question: Question, parts: np.ndarray) -> float:
    mean = sum(parts.T[1:], parts[:, 0]) / parts.shape[1]
    return Table(mean, np.empty(0), parts, parts.shape[1])._value(question)


def _as_probability(value: float, warn: Warn) -> float:
    nearest = min(max(value, 0.0), 1.0)
    if abs(nearest - value) > 1e-12:
        warn(
            f"The jackknife's correction took the probability to {value:.2g}, which is reported "
            f"as {nearest:g}. Raise the budget, or the inner samples per scenario."
        )
    return nearest
