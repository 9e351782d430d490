"""Moments from an equal number of inner samples per scenario, and the measures that follow."""

import dataclasses
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nestpy._nested import rare_payoffs
from nestpy._sampling.requests import merge_sections, section_lengths
from nestpy._sampling.sampler import Sampler
from nestpy._statistics import atoms, noise_bias, summaries
from nestpy._statistics.empirical import Empirical
from nestpy._statistics.intervals import Proportion, Summary
from nestpy._statistics.measures import Figures, Measure, ValueAtRisk
from nestpy._statistics.noise_bias import Bias, Judged
from nestpy._statistics.summaries import Warn, ignore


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

    def summarise(self, measure: Measure, sections: int, warn: Warn) -> Judged:
        n, events = int(self.scenarios), int(self.events)
        bias = Bias.of_sums(self.crossings, self.crossing_squares, n)
        plain = summaries.of_events(events, n, bias.value, warn)
        if sections == 1:
            return plain, bias
        value, error = Bias.of_sums(self.outputs, self.output_squares, n)
        error = max(error, plain.standard_error)
        bias = noise_bias.left_by_jackknife(measure.aim, bias, events / n, bias.value, sections)
        trials = n * (plain.standard_error / error) ** 2
        return _possible(
            Proportion(value, error, bias.value, trials=trials), (0.0, 1.0), warn
        ), bias


@dataclass(frozen=True)
class Table:
    """``parts[scenario, section]`` are the sections' means. Two or more make it a jackknife."""

    mean: np.ndarray
    squares: np.ndarray
    parts: np.ndarray
    inner: int
    given: bool = False
    noise_free: bool = False
    weights: np.ndarray | None = None  # Of given scenarios.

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
        events = int(np.count_nonzero(self.mean > threshold))
        if self.inner == 1:  # No noise can be seen.
            return Counts(len(self), events)
        scale = 1 / (self.inner * (self.inner - 1))
        crossings = noise_bias.crossings(self.mean, self.squares, scale, threshold)
        counts = Counts(len(self), events, float(crossings.sum()), float(np.sum(crossings**2)))
        if self.sections == 1:
            return counts
        outputs = self._jackknife(lambda mean: (mean > threshold).astype(float))
        return counts._replace(
            outputs=float(outputs.sum()), output_squares=float(np.sum(outputs**2))
        )

    def summarise(self, measure: Measure, warn: Warn) -> Judged:
        """One of the five `Figures`, and its bias."""
        return self.reviewed(measure, self._as_if_smooth(measure, warn), warn)

    def read(
        self, measure: Measure, figures: Figures, sampler: Sampler | None, warn: Warn
    ) -> Summary:
        """The measure of ``figures`` that rest on these scenarios, if they saw enough payoffs."""
        moments = self.mean, self.variance, self.inner
        return rare_payoffs.reviewed(
            measure.read(figures), measure.aim, *moments, sampler, warn, self.weights
        )

    def reviewed(self, measure: Measure, judged: Judged, warn: Warn) -> Judged:
        """``judged``, with its bias put right where these scenarios show the formulas to fail."""
        aim, (summary, bias) = measure.aim, judged
        if not self.measured and (aim.has_cut or self.given):
            warn(summaries.ONE_SAMPLE)
            error = math.nan if self.given else summary.standard_error
            unknown = dataclasses.replace(summary, standard_error=error, bias=math.nan)
            return unknown, noise_bias.UNKNOWN
        if not aim.has_cut:
            return judged
        cut, head = aim.cut(self.mean, self.weights), self if self.given else self.head(atoms.ROWS)
        error = atoms.local_error(head.mean, head.variance / self.inner, cut)
        if not error:
            return judged
        noisy = head.mean[head.squares > 0]
        if (centre := atoms.atom(noisy, error, cut)) is not None:
            truth = measure.of(atoms.settled(self.mean, error, centre), self.weights)
            bias = Bias(self._value(measure) - truth, 0.0)
        elif not self.given and (step := atoms.lattice_step(noisy, error, cut)):
            smooth, bias = self._dithered(step)._as_if_smooth(measure, ignore)
            bias = Bias(bias.value + self._value(measure) - smooth.value, bias.error)
            if aim.level is not None and not aim.sizes:  # Tied order statistics show no error.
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

    def _as_if_smooth(self, measure: Measure, warn: Warn) -> Judged:
        if self.given:
            return self._of_given(measure, warn)
        aim = measure.aim
        if not aim.in_loss_units:
            return self.counts(aim.fixed).summarise(measure, self.sections, warn)
        cut, noise = aim.cut(self.mean), self.squares / (self.inner * max(self.inner - 1, 1))
        bias = Bias.of_effects(noise_bias.noise_effects(aim, self.mean, noise, cut), len(self))
        bias = bias.times(noise_bias.sensitivity(aim, self.mean))
        summary = summaries.of_random_scenarios(measure, self.mean, bias.value, warn)
        if self.sections == 1 or not aim.has_cut:
            return summary, bias
        shift = float(noise_bias.crossings(self.mean, noise, 1.0, cut).mean())
        beyond = float(np.mean(self.mean > cut)) if aim.level is None else 1 - aim.level
        bias = noise_bias.left_by_jackknife(aim, bias, beyond, shift, self.sections)
        return self._held(measure, self._corrected(measure, bias.value), warn), bias

    def _value(self, measure: Measure) -> float:
        of = functools.partial(measure.of, weights=self.weights)
        return of(self.mean) if self.sections == 1 else self._jackknife(of)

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

    def _corrected(self, measure: Measure, bias: float) -> Summary:
        """The jackknife of an amount of loss, with the error of its influence function."""
        aim, value = measure.aim, self._value(measure)
        if aim.sizes or aim.level is None:
            excess = self._jackknife(lambda mean: np.maximum(mean - aim.cut(mean), 0.0))
            return summaries.of_excesses(measure, value, excess, self.mean, bias)
        plain = summaries.order_statistic(aim.level, self.mean, bias)
        outputs = self._jackknife(lambda mean: (mean > aim.cut(mean)).astype(float))
        wider = max(float(outputs.std()) / math.sqrt(aim.level * (1 - aim.level)), 1.0)
        return dataclasses.replace(
            plain,
            value=value,
            standard_error=wider * plain.standard_error,
            ends=tuple(value + wider * (end - plain.value) for end in plain.ends),
        )

    def _held(self, measure: Measure, summary: Summary, warn: Warn) -> Summary:
        """A jackknife's estimate, within the loss's caps, and for a shortfall at least the VaR."""
        if (level := measure.aim.level) is None:
            return _possible(summary, summary.limits, warn)
        least, most = atoms.caps(self.mean)
        if measure.aim.sizes:
            least = max(least, self._value(ValueAtRisk(level)))
        return _possible(summary, (least, most), warn)

    def _of_given(self, measure: Measure, warn: Warn) -> Judged:
        mean, weights = self.mean, self.weights
        if not self.squares.any():
            return measure.read(Empirical(mean, weights)), Bias(0.0, 0.0)
        error = summaries.mean_errors(self.variance, np.full(len(self), self.inner))
        summary = summaries.of_given_scenarios(measure, mean, error, weights)
        if self.sections > 1 and measure.aim.has_cut:
            shifts = summaries.resampled(measure, mean, error, weights, self.sections, _corrected)
            summary = dataclasses.replace(
                summary,
                value=self._value(measure),
                standard_error=max(float(shifts.std(ddof=1)), summary.standard_error),
                bias=float(shifts.mean()),
            )
            summary = self._held(measure, summary, warn)
        return summary, Bias(summary.bias, summary.standard_error / 2)


@dataclass(frozen=True)
class StreamedCounts:
    """A loss probability in constant memory: sums over all scenarios, and the first few whole."""

    counts: Counts
    first: Table

    def __len__(self) -> int:
        return int(self.counts.scenarios)

    def summarise(self, measure: Measure, warn: Warn) -> Judged:
        judged = self.counts.summarise(measure, self.first.sections, warn)
        return self.first.reviewed(measure, judged, warn)

    @property
    def read(self) -> Callable[..., Summary]:
        return self.first.read


def _corrected(measure: Measure, parts: np.ndarray, weights: np.ndarray | None) -> float:
    mean = sum(parts.T[1:], parts[:, 0]) / parts.shape[1]
    return Table(mean, np.empty(0), parts, parts.shape[1], weights=weights)._value(measure)


def _possible(summary: Summary, limits: tuple[float, float], warn: Warn) -> Summary:
    nearest = min(max(summary.value, limits[0]), limits[1])
    if abs(nearest - summary.value) > 1e-12 * max(abs(nearest), summary.standard_error):
        warn(
            f"The jackknife's correction took the estimate to {summary.value:.6g}, which is "
            f"reported as {nearest:g}. Raise the budget, or the inner samples per scenario."
        )
    return dataclasses.replace(summary, value=nearest)
