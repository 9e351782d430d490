"""The public `Portfolio`."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nestpy import allocation
from nestpy._api.questions import expected_shortfall
from nestpy._base import checks, fields
from nestpy._engine.run import Run, Simulator
from nestpy._engine.seeds import Seed, as_seed, derive_key
from nestpy._files.positions import PositionTable
from nestpy._market.market import Market
from nestpy._market.stretch import snap
from nestpy._portfolio import attribution, pilot, scenarios
from nestpy._portfolio.contributions import Contributions
from nestpy._portfolio.from_files import FromFiles
from nestpy._portfolio.history import log_returns
from nestpy._portfolio.sampler import BookSampler
from nestpy._portfolio.stages import Stages
from nestpy._portfolio.tracing import TracedBook
from nestpy._portfolio.units import warn_of_units
from nestpy._portfolio.valuation import Today, Valuation, rough_value, value_today
from nestpy._sampling.model import RiskModel
from nestpy._statistics.common_error import slope, with_shift_error
from nestpy._statistics.estimate import Estimate
from nestpy._statistics.measures import ExpectedShortfall, Measure
from nestpy.instruments._instrument import underlyings_of
from nestpy.instruments._position import Position, checked_positions

_DEFAULT_EFFORT = 1e9  # Modelled nanoseconds that the default budget may take.
_LEAST_DEFAULT_BUDGET = 10_000
_QUIET_SAMPLES = 100  # Samples are quiet enough if the mean of so many would meet the tolerance.
_VALUE_PRECISION = 3e-4  # Of today's value, as a share of the loss's standard deviation.
_DENSITY_SCENARIOS = 4096
_ROUGH_PAIRS = 128
_LONGEST_USUAL_HORIZON = 5.0


@dataclass(frozen=True, eq=False, repr=False)
class Portfolio(FromFiles, scenarios.ByScenario, RiskModel):
    """A book of positions, as a model for the three risk questions.

    The loss is V(0) - exp(-r H) (V(H) + C), where V is the book's value and C its cashflows up
    to the horizon H, accrued at the rate r (Gordy and Juneja, section 1). Paths up to the horizon
    follow each asset's real-world drift, and those after it the risk-neutral one. One inner
    sample is one repricing of the whole book.

    Parameters
    ----------
    positions : sequence of Position
    market : Market
    horizon : float
        In years, such as ``10 / 252``.
    discount : bool
        False leaves out the factor exp(-r H).
    pricing : {"auto", "simulate"}
        Whether the value at the horizon uses closed forms where they exist, or is all simulated.
    paths : {"independent", "shared"}
        Whether positions on the same underlyings share their inner paths; see `compare_paths`.
    returns : array_like, DataFrame or mapping, optional
        Simple price returns over the horizon, a row for each scenario, to replace the outer
        stage. Columns are matched by name if they have names, and else follow the market's order.
    history : History, or what it takes, optional
        Daily levels, whose moves over the horizon replace the outer stage; see docs/histories.md.
        It is kept as those moves, with their ``dates``, ``weights`` and the ``lost`` dates.

    Examples
    --------
    >>> import nestpy
    >>> market = nestpy.Market(0.03, {"ACME": nestpy.GBM(100, volatility=0.2, drift=0.08)})
    >>> put = nestpy.instruments.European("ACME", "put", strike=95, maturity=0.25)
    >>> book = nestpy.Portfolio([nestpy.Position(put, 1)], market, horizon=1 / 52)
    >>> round(book.present_value, 4)
    1.6691
    >>> round(nestpy.value_at_risk(book, 0.99, budget=1e6, rng=1).value, 2)
    1.22
    """

    positions: Sequence[Position]
    market: Market
    horizon: float
    _: KW_ONLY
    discount: bool = True
    pricing: str = "auto"
    paths: str = "independent"
    returns: Any = None
    history: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.market, Market):
            raise TypeError(f"market must be a nestpy.Market, not {self.market!r}")
        source = self.positions
        fields.store(
            self,
            _ignored_columns=getattr(source, "ignored_columns", ()),
            _table=source if isinstance(source, PositionTable) else PositionTable(()),
            positions=checked_positions(self.positions, self.market),
            horizon=fields.positive("horizon", fields.years("horizon", self.horizon)),
            discount=fields.flag("discount", self.discount),
            pricing=fields.choice("pricing", self.pricing, ("auto", "simulate")),
            paths=fields.choice("paths", self.paths, ("independent", "shared")),
        )
        fields.positive("horizon", snap(self.horizon))
        if self.horizon > _LONGEST_USUAL_HORIZON:
            checks.warn(
                f"horizon={self.horizon:g} is in years. For {self.horizon:g} trading days, "
                f"pass {self.horizon:g} / 252."
            )
        if self.history is not None:
            fields.store(self, history=scenarios.moves_for(self))
        _ = self._history  # Checked, and copied, now.
        warn_of_units(self.positions, self.market, source)

    @property
    def present_value(self) -> float:
        """Today's value: from marks, else closed forms, else a simulation with a fixed seed."""
        return (self._valuation() + self._valuation(coupled=True)).total

    @property
    def present_value_error(self) -> float:
        """The standard error of `present_value`."""
        return (self._valuation() + self._valuation(coupled=True)).error

    def compare_paths(self, *, rng: Seed = None) -> allocation.SharedPaths:
        """Whether shared paths beat independent ones (Gordy and Juneja, section 2.6).

        A pilot measures the mean correlation of the positions' pricing errors on shared paths.

        Returns
        -------
        SharedPaths
            ``preferred``, and ``work_ratio``: variance times cost, shared over independent.

        Examples
        --------
        >>> import nestpy
        >>> market = nestpy.Market(0.03, {"ACME": nestpy.GBM(100, volatility=0.2)})
        >>> calls = [nestpy.instruments.European("ACME", "call", k, 1) for k in (100, 105)]
        >>> spread = [nestpy.Position(calls[0], 1), nestpy.Position(calls[1], -1)]
        >>> book = nestpy.Portfolio(spread, market, 1 / 52, pricing="simulate")
        >>> book.compare_paths(rng=1).preferred
        True
        """
        if self._stages.noise_free:
            return allocation.prefer_shared_paths(0.0, 0.0, 1)
        sampler = BookSampler(Stages(self._traced(shared=True)))
        with Run(sampler, pilot.PILOT_SIZES[0], rng=rng, workers=1, progress=False) as run:
            return pilot.compare_paths(run, Stages(self._independent).inner.costs.sum())

    def contributions(
        self,
        level: float,
        *,
        total: Estimate | None = None,
        budget: float | None = None,
        rng: Seed = None,
        workers: int | None = None,
        executor: Any = None,
        progress: bool | None = None,
    ) -> Contributions:
        """Each position's mean loss when the book's loss is in its worst ``1 - level``.

        These add up to the expected shortfall.

        Parameters
        ----------
        level, budget, rng, workers, executor, progress
            As for `expected_shortfall`.
        total : Estimate, optional
            This book's expected shortfall at this level, for the contributions to add up to.
            They are taken from the scenarios of its run, if that was `Guided`'s on this very
            book. Without it, most of the budget goes on one.

        Returns
        -------
        Contributions

        Examples
        --------
        >>> import nestpy
        >>> market = nestpy.Market(0.03, {"ACME": nestpy.GBM(100, volatility=0.2)})
        >>> stock = nestpy.Position(nestpy.instruments.Stock("ACME"), 1)
        >>> hedge = nestpy.Position(nestpy.instruments.European("ACME", "put", 95, 0.25), 1)
        >>> book = nestpy.Portfolio([stock, hedge], market, horizon=1 / 52)
        >>> book.contributions(0.975, budget=1e6, rng=1).values.round(1)
        array([ 6.3, -2.3])
        """
        measure, seed = ExpectedShortfall(level), as_seed(rng)
        options: dict[str, Any] = {"workers": workers, "executor": executor, "progress": progress}
        budget = self._default_budget() if budget is None else checks.whole("budget", budget)
        least = attribution.least_budget(self._stages, measure)
        if budget < least:
            raise checks.BudgetError(budget, least, f"contributions to the {measure}")
        spent = 0
        if total is None:
            # Half is kept back where the tail may have to be found again.
            share = 3 / 4 if self.returns is None and budget >= 16 * least else 1 / 2
            total = expected_shortfall(self, level, budget=int(share * budget), rng=seed, **options)
            spent = total.inner_samples
        elif not isinstance(total, Estimate) or total._question != measure:
            raise ValueError(f"total must be the Estimate of this book's {measure}, not {total!r}")
        ours = total._sampler is not None and total._sampler.book is self._stages
        sampler = total._sampler if ours else self._sampler_to_calibrate()
        # A seed of its own, so that its samples are fresh.
        with Run(sampler, budget - spent, rng=abs(derive_key(seed, 1 << 31)), **options) as run:
            today = self._valuation(run)
            tail = attribution.tail_of(run, measure, total if ours else None)
            values, errors = attribution.add_up(
                run, attribution.mean_losses(run, tail), today, total
            )
        return Contributions(total, tuple(self.positions), values, errors, spent + run.spent)

    def __repr__(self) -> str:
        return f"<Portfolio of {len(self.positions):,} positions, horizon {self.horizon:.4g} years>"

    @property
    def _held(self) -> list[str]:
        """The underlyings, and the currencies that the positions pay in."""
        names = [name for p in self.positions for name in underlyings_of(p.instrument)]
        currencies = (p.instrument.paid_in(self.market) for p in self.positions)
        return list(dict.fromkeys([*names, *filter(None, currencies)]))

    @cached_property
    def _history(self) -> dict[Any, np.ndarray] | None:
        if self.returns is None:
            return self.history.factors if self.history else None
        return log_returns(self.returns, self.market, self._held)

    def __getstate__(self) -> dict[str, Any]:
        return self._without_caches(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(self._without_caches(state))

    def _without_caches(self, state: dict[str, Any]) -> dict[str, Any]:
        kept = {field.name for field in dataclasses.fields(self)} | {"_history", "_ignored_columns"}
        return {name: value for name, value in state.items() if name in kept}

    def _traced(self, shared: bool) -> TracedBook:
        return TracedBook(
            self.positions, self.market, snap(self.horizon), self.pricing == "auto", self.discount,
            shared, self._history,
        )  # fmt: skip

    @cached_property
    def _independent(self) -> TracedBook:
        return self._traced(shared=False)

    @cached_property
    def _stages(self) -> Stages:
        traced = self._traced(shared=True) if self.paths == "shared" else self._independent
        return Stages(traced, self.history.weights if self.history else None)

    @cached_property
    def _today(self) -> dict[bool, Today]:
        """The positions whose value today is taken off each sample, and those that are coupled."""
        book = self._independent
        return {coupled: Today(book, book.coupled == coupled) for coupled in (False, True)}

    @cached_property
    def _valuations(self) -> dict[tuple[bool, bytes], Valuation]:
        return {}

    def _valuation(self, run: Run | None = None, coupled: bool = False) -> Valuation:
        """Today's value of one part, worked out once, on the run's workers if there is a run."""
        if run is None:
            with Run(Simulator(), 0, rng=0, workers=1, progress=False) as own:
                return self._valuation(own, coupled)
        today = self._today[coupled]
        key = coupled, today.fingerprint()
        if key not in self._valuations:
            target = _VALUE_PRECISION * BookSampler(self._stages).spread() if today.owners else 0.0
            self._valuations[key] = value_today(run, today, target)
        return self._valuations[key]

    def _sampler(self) -> BookSampler:
        sampler, today = self._sampler_to_calibrate(), self._valuation()
        sampler.base, sampler.shift_error = today.total, today.error
        return sampler

    def _sampler_to_calibrate(self) -> BookSampler:
        self._today[True].fingerprint()  # Refuses a payoff that is random.
        return BookSampler(self._stages)

    def _default_budget(self) -> int:
        stages = self._stages
        affordable = _DEFAULT_EFFORT / (
            1.5 * stages.inner.costs.sum() + stages.outer.costs.sum() / 2
        )
        budget = min(max(float(f"{affordable:.1g}"), _LEAST_DEFAULT_BUDGET), 4_000_000)
        given = len(next(iter(self._history.values()))) if self._history else 0
        return max(int(budget), 32 * given)

    def _calibrate(self, run: Run, measures: Sequence[Measure]) -> None:
        amounts = all(measure.aim.threshold is None for measure in measures)
        if size := pilot.size_for(run):
            enough = _QUIET_SAMPLES * (run.tolerance or 0.0) ** 2 * amounts
            run.sampler = pilot.tune(run, size, enough)
        today = self._precise_enough(run, measures)
        run.sampler.base, run.sampler.shift_error = today.total, today.error

    def _precise_enough(self, run: Run, measures: Sequence[Measure]) -> Valuation:
        """Today's value of the uncoupled positions, with too little error to hold this run back."""
        sampler, today = run.sampler, self._today[False]
        effort = run.remaining * sampler.nanoseconds / 4
        if run.tolerance is None or not today.owners:
            found = self._valuation(run)
            if not found.error or effort < 8 * found.effort:
                return found
            target = sampler.spread() / math.sqrt(run.remaining)
            return (
                found if found.error < 2 * target else value_today(run, today, target, effort / 2)
            )
        today.fingerprint()  # Refuses a payoff that is random.
        rough = rough_value(today, _ROUGH_PAIRS)
        sampler.base = rough.total
        losses = _losses_for(sampler, measures)
        steepest = max(slope(measure.aim, losses, rough.error) for measure in measures)
        found = value_today(run, today, run.tolerance / (steepest or 1e-100) / 4, effort)
        # Leave room for today's error. If there is none, the run will end with a warning.
        left = run.tolerance**2 - (1.2 * steepest * found.error) ** 2
        run.tolerance = math.sqrt(max(left, run.tolerance**2 / 4))
        return found

    def _finish(self, run: Run, estimate: Estimate) -> Estimate:
        sampler: BookSampler = run.sampler
        error, steps = sampler.shift_error, sampler.fitted.step_error if sampler.fitted else 0.0
        losses = _losses_for(sampler, [estimate._question] if error or steps else [])
        estimate = with_shift_error(estimate, error, losses, steps)
        rest = rough_value(self._today[True], _ROUGH_PAIRS)
        found = {
            "present_value": sampler.base + rest.total,
            "present_value_error": math.hypot(error, rest.error),
        }
        diagnostics = {**estimate.diagnostics, **found}
        return dataclasses.replace(estimate, diagnostics=diagnostics, _sampler=sampler)


def _losses_for(sampler: BookSampler, measures: Sequence[Measure]) -> np.ndarray:
    """The rough losses that tell how a measure at a threshold follows today's value."""
    needed = any(measure.aim.threshold is not None for measure in measures)
    return sampler.some_losses(_DENSITY_SCENARIOS) if needed else np.empty(0)
