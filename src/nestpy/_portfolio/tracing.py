"""Each position's value, today and at the horizon, recorded as arithmetic on paths."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from nestcore.book import operations as op
from nestpy._base import errors
from nestpy._market.brownian import Normals
from nestpy._market.market import Market
from nestpy._market.paths import Paths
from nestpy._market.processes.gbm import currency_of
from nestpy._market.stretch import Factor, Stretch, snap
from nestpy._tracing.graph import Graph
from nestpy._tracing.values import Traced, Value
from nestpy.instruments._instrument import Instrument, underlyings_of
from nestpy.instruments._position import Position, label_of

# Today's path and the horizon's are alike enough to pay if the position lives this many horizons.
_COUPLED_LIFE = 3.0
_PACKED_NUMBERS = 1 << 15


class Worth(NamedTuple):
    """One unit's value in today's money, and its last date if it is simulated, or else 0."""

    value: Value
    simulated_to: float


def exchange_rate(instrument: Instrument, market: Market) -> float:
    """Today's, from the currency of its amounts and its mark to the book's."""
    currency = instrument.paid_in(market)
    return market._processes[currency].spot if currency else 1.0


def _market_for(position: Position, market: Market) -> Market:
    """With its own volatility. A foreign position is priced in its currency, and then converted."""
    names, currency = underlyings_of(position.instrument), position.instrument.paid_in(market)
    abroad = {currency_of(market.assets[name]) for name in names} == {currency}
    terms = {} if position.volatility is None else {"volatility": position.volatility}
    return market._seen_by(names, currency if abroad else None, **terms)


def _with_moving_volatilities(market: Market, history: Mapping[Factor, Any]) -> Market:
    """Any ``implied_vol_of_vol`` gives an asset the state that a history then sets."""
    names = [factor[1] for factor in history if factor[:1] == ("volatility",)]
    return market._seen_by(names, None, implied_vol_of_vol=1.0) if names else market


class TracedBook:
    """With no ``horizon``, only today's values are traced.

    Attributes
    ----------
    today, later : list
        Each position's value today, and at the horizon with its cashflows, in the loss's money.
    coupled : ndarray of bool
        The positions that are simulated from both times, on the same normals. Their loss is
        sampled as a difference, which has little noise and needs no estimate of today's value.
    step_errors : ndarray
        For each position, the largest `step_error` of its underlyings.
    losses : list
        ``today - later`` for a coupled position, and ``-later`` for any other.
    groups : list of list of int
        The positions that share inner paths.
    columns : int
        The normals or the returns that make a scenario.
    """

    def __init__(
        self,
        positions: Sequence[Position],
        market: Market,
        horizon: float = 0.0,
        closed_forms: bool = True,
        discount: bool = True,
        shared: bool = False,
        history: Mapping[Factor, np.ndarray] | None = None,
    ) -> None:
        self.graph, self.size, self.history = Graph(), len(positions), history
        self.labels = [label_of(position, k) for k, position in enumerate(positions)]
        sizes = [(p, p.quantity * exchange_rate(p.instrument, market)) for p in positions]
        self.notionals = np.array([size * p.instrument._notional(market) for p, size in sizes])
        self.today: list[Value] = [size * (p.mark or 0.0) for p, size in sizes]
        self.later: list[Value] = [0.0] * self.size
        self.coupled, self.step_errors = np.zeros(self.size, bool), np.zeros(self.size)
        self._closed_forms, self._heavy, self._checked = closed_forms, list[int](), set[type]()
        groups: dict[object, list[int]] = {}
        for k, position in enumerate(positions):
            if position.quantity:
                names, currency = underlyings_of(own := position.instrument), own.paid_in(market)
                key = (frozenset(names), currency, position.volatility) if shared else k
                groups.setdefault(key, []).append(k)
                self.step_errors[k] = max((market.assets[n].step_error for n in names), default=0)
        self.groups = list(groups.values())

        outer, returns = Normals(self.graph, outer=True), None
        if history is not None:
            market = _with_moving_volatilities(market, history)
            nodes = (self.graph.add(op.LOAD, (), k) for k in range(len(history)))
            returns = {name: Traced(self.graph, next(nodes)) for name in history}
        past = Stretch(self.graph, market, outer, horizon=horizon, history=returns)
        with np.errstate(all="ignore"):  # What is not finite is reported with its position.
            scale = 1.0 if discount else np.exp(-past.log_discount(horizon))
            for group in self.groups:
                self._trace({k: positions[k] for k in group}, past, scale)
                self.graph.pack(_PACKED_NUMBERS)
            self.graph.owner = "the market"
            past.build()
        both = zip(self.today, self.later, self.coupled.tolist(), strict=True)
        self.losses = [today - later if coupled else -later for today, later, coupled in both]
        self.columns = outer.columns if history is None else len(history)
        self._warn_of_heavy_tails()

    def _trace(self, positions: Mapping[int, Position], past: Stretch, scale: Value) -> None:
        normals, needed = Normals(self.graph), dict[Stretch, None]()
        market = _market_for(next(iter(positions.values())), past.market)
        today = Stretch(self.graph, market, normals)
        later = Stretch(self.graph, market, normals, before=past)
        for k, position in positions.items():
            self.graph.owner, instrument = self.labels[k], position.instrument
            first = second = Worth(0.0, 0.0)
            if position.mark is None:
                first = self._worth(k, instrument, Paths(today, True), past)
                self.today[k] = position.quantity * first.value
            if past.horizon:
                second = self._worth(k, instrument, Paths(later, self._closed_forms), past)
                self.later[k] = position.quantity * scale * second.value
            needed |= {
                own: None for own, worth in ((today, first), (later, second)) if worth.simulated_to
            }
            life = min(first.simulated_to, second.simulated_to)
            self.coupled[k] = self._closed_forms and life > _COUPLED_LIFE * past.horizon > 0
        for stretch in needed:
            stretch.build()

    def _worth(self, k: int, instrument: Instrument, paths: Paths, past: Stretch) -> Worth:
        try:
            worth = self._sum_of_cashflows(instrument, paths, past)
        except Exception as error:
            error.add_note(f"While valuing {self.labels[k]}, a {type(instrument).__name__}.")
            raise
        if type(worth.value) is not Traced and not math.isfinite(worth.value):
            raise ValueError(f"{self.labels[k]} is worth {worth.value}; check its terms")
        heavy = [paths.lacks_moment(n, worth.simulated_to, 2) for n in underlyings_of(instrument)]
        if any(heavy) and instrument.lacks_variance(heavy) and k not in self._heavy:
            self._heavy.append(k)
        return worth

    def _sum_of_cashflows(self, instrument: Instrument, paths: Paths, past: Stretch) -> Worth:
        currency, now = instrument.paid_in(past.market), paths.now
        abroad = currency and not instrument.paid_in(paths.market)

        def converted(time: float, value: Value) -> Value:
            """In the book's currency, from today's money in the one that it is priced in."""
            if not (abroad and currency):
                return value
            time = min(snap(time), now)
            carry = np.exp(past.log_discount(time)) / paths.discount(time)
            return value * (past.price(currency, time) * carry)

        def discounted(time: float, amount: Value) -> Value:
            amount = amount * paths.price(currency, time) if currency and not abroad else amount
            return converted(time, amount * paths.discount(time))

        total, last, formula = 0.0, -1.0, None
        paths._stretch.latest = 0.0
        if (cashflows := instrument.cashflows(paths)) is None:
            raise TypeError("cashflows returned None. Write `yield time, amount` for each payment")
        for time, amount in cashflows:
            if snap(time) < max(last, 0.0):
                raise ValueError(
                    f"cashflows must come in order of time from 0, not with {time:g} next"
                )
            if last <= now < snap(time) and paths.closed_forms:
                formula = instrument.formula(paths)
            # The rest are not needed with a formula, but one of each kind is checked for order.
            if formula is None:
                total = total + discounted(time, amount)
            elif type(instrument) in self._checked:
                break
            last = snap(time)
        self._checked.add(type(instrument))
        if last < 0 and type(instrument).cashflows is Instrument.cashflows:
            paths.closed_forms = True
            if (formula := instrument.formula(paths)) is None:
                raise TypeError(f"{instrument!r} cannot be priced; give it cashflows or a formula")
        if formula is not None:
            return Worth(total + discounted(now, formula), 0.0)
        if paths._stretch.latest > max(last, 0.0):
            raise ValueError("a cashflow depends on the market after the time at which it is paid")
        if last > now and paths.closed_forms:
            total = total - converted(now, instrument.control(paths))
        return Worth(total, last if last > now else 0.0)

    def _warn_of_heavy_tails(self) -> None:
        if heavy := sorted(self._heavy):
            others = f" and {len(heavy) - 1} more" if len(heavy) > 1 else ""
            errors.warn(
                f"The price under {self.labels[heavy[0]]}{others} has an infinite or enormous "
                "variance by maturity. Unless the payoff is capped, its simulated value may be too "
                "low by far more than the standard error. Check the asset's volatility, vol_of_vol "
                "and spot_vol_correlation, or write the position with puts and forwards."
            )
