"""Each instrument, seen from today or the horizon, as a closed form plus a simulated rest."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nestcore.book import records
from nestpy import instruments
from nestpy._base import fields
from nestpy._market.market import GBM, Market
from nestpy._portfolio import tails
from nestpy._portfolio.columns import ZERO, Column, Crossing, Derived, price, reach, snap
from nestpy._portfolio.formulas import ONE, Formula, Gate, Term, U, W, log_level
from nestpy._portfolio.steps import mean_volatility
from nestpy.instruments._position import tracks_maximum, underlyings_of

_TOUCHING = 1e-12  # A price this near a barrier is on it.


@dataclass(frozen=True)
class Leg:
    """A payoff to simulate; see `records.LEG`. A point is an asset, a time and a weight."""

    kind: int
    points: tuple[tuple[str, float, float], ...]
    state: Column = ZERO
    sign: int = 1
    strike: float = 0.0
    floor: float = 0.0
    side: int = 1
    level: float = 0.0
    rebate: float = 0.0


@dataclass(frozen=True)
class Parts:
    """The expected payoff at `maturity` is `unit` times the sum of `known` and the leg's mean.

    `guess` approximates the leg's mean, for the proxy loss only.
    """

    maturity: float
    unit: float
    known: list[Term] = field(default_factory=list)
    leg: Leg | None = None
    guess: list[Term] = field(default_factory=list)


@dataclass(frozen=True)
class Viewpoint:
    """The time from which payoffs are valued, and whether closed forms are to be used."""

    market: Market
    time: float
    closed_forms: bool = True

    def spot(self, asset: str) -> float:
        return self.market.assets[asset].spot

    def exact(self, asset: str) -> bool:
        return self.closed_forms and isinstance(self.market.assets[asset], GBM)

    def lacks_moment(self, asset: str, time: float, power: int) -> bool:
        return tails.lacks_moment(self.market.assets[asset], max(time - self.time, 0.0), power)

    def formula(self, asset: str, maturity: float) -> Formula:
        model, left = self.market.assets[asset], max(maturity - self.time, 0.0)
        volatility = mean_volatility(model, left)
        drift = self.market.rate - model.dividend - volatility**2 / 2
        return Formula(price(asset, min(maturity, self.time)), drift, volatility, left)

    def choose(self, formula: Formula, leg: Leg, unit: float, exact: bool) -> Parts:
        maturity = leg.points[0][1]
        if exact or maturity <= self.time:
            return Parts(maturity, unit, formula.terms)
        return Parts(maturity, unit, [], leg, formula.terms)


def _sign(option: Any) -> int:
    return 1 if option.option_type == "call" else -1


def _terms_of(option: Any, view: Viewpoint) -> tuple[str, float, float, Formula]:
    asset, maturity = option.underlying, snap(option.maturity)
    return asset, maturity, view.spot(asset), view.formula(asset, maturity)


def _stock(stock: instruments.Stock, view: Viewpoint) -> Parts:
    model, formula = view.market.assets[stock.underlying], view.formula(stock.underlying, view.time)
    formula.add(math.exp(model.dividend * view.time), U)
    return Parts(view.time, model.spot, formula.terms)


def _forward(forward: instruments.Forward, view: Viewpoint) -> Parts:
    asset, maturity, spot, formula = _terms_of(forward, view)
    strike = forward.strike / spot
    formula.forward(1.0, strike)
    leg = Leg(records.AVERAGE, ((asset, maturity, 1.0),), strike=strike, floor=-math.inf)
    return view.choose(
        formula, leg, spot, view.closed_forms or view.lacks_moment(asset, maturity, 4)
    )


def _european(option: instruments.European | instruments.Barrier, view: Viewpoint) -> Parts:
    asset, maturity, spot, formula = _terms_of(option, view)
    sign, strike = _sign(option), option.strike / spot
    formula.vanilla(sign, log_level(strike) * ONE)
    leg = Leg(records.AVERAGE, ((asset, maturity, 1.0),), sign=sign, strike=strike)
    return view.choose(formula, leg, spot, view.exact(asset))


def _digital(option: instruments.Digital, view: Viewpoint) -> Parts:
    asset, maturity, spot, formula = _terms_of(option, view)
    sign, level = _sign(option), log_level(option.strike / spot)
    formula.beyond(0.0, 1.0, sign, level * ONE)
    leg = Leg(records.DIGITAL, ((asset, maturity, 1.0),), sign=sign, level=level)
    return view.choose(formula, leg, option.payout, view.exact(asset))


def _barrier(option: instruments.Barrier, view: Viewpoint) -> Parts:
    asset, maturity, spot, formula = _terms_of(option, view)
    sign, strike, rebate = _sign(option), option.strike / spot, option.rebate / spot
    side = 1 if option.barrier_type.startswith("up") else -1
    knocks_out = option.barrier_type.endswith("out")
    level, rate = side * math.log(option.barrier / spot) - _TOUCHING, view.market.rate
    if option.crossed or level <= 0:
        if not knocks_out:
            return _european(option, view)
        formula.add(1.0, 0 * ONE)
        return Parts(0.0, option.rebate, formula.terms)

    seen = min(maturity, view.time)
    alive, exact = Gate(reach(asset, seen, side), 1.0, level), view.exact(asset)
    if not knocks_out:
        formula.vanilla(sign, log_level(strike) * ONE)
    formula.gate = alive
    formula.knock_out(1.0 if knocks_out else -1.0, sign, strike, side, level)
    if not knocks_out:
        formula.surviving(0.0, rebate, side, level, level)
    elif formula.has_touch(rate):
        formula.touch(rebate, side, level, rate)
    elif rebate:
        exact = False
    leg = Leg(
        records.KNOCK_OUT if knocks_out else records.KNOCK_IN, ((asset, maturity, 1.0),),
        alive.column, sign, strike, side=side, level=level, rebate=rebate,
    )  # fmt: skip
    parts = view.choose(formula, leg, spot, exact)
    if knocks_out and seen > 0:
        paid = Formula(Crossing(asset, seen, side, level), gate=alive.opposite())
        paid.add(rebate, rate * (maturity * ONE - U))
        parts.known.extend(paid.terms)
    return parts


def _lookback(option: instruments.Lookback, view: Viewpoint) -> Parts:
    asset, maturity, spot, formula = _terms_of(option, view)
    side, strike = 1 if tracks_maximum(option) else -1, (option.strike or 0.0) / spot
    level = max(side * math.log(p / spot) for p in (spot, option.extreme, option.strike) if p)
    seen = reach(asset, min(maturity, view.time), side)
    formula.w = Derived(records.MAXIMUM, ((seen, 0.0),), level)
    formula.extreme(side)
    if strike:
        formula.add(-side * strike, 0 * ONE)
    else:
        formula.forward(-side, 0.0)
    points = ((asset, maturity, 1.0),)
    leg = Leg(records.LOOKBACK, points, seen, strike=strike, side=side, level=level)
    return view.choose(formula, leg, spot, view.exact(asset))


def _positive_part(sign: int, constant: float, sources: list[tuple[Column, float]]) -> Derived:
    """The logarithm of max(sign (constant + the weighted sum of prices), 0)."""
    total = Derived(records.SUM, tuple((c, sign * w) for c, w in sources), sign * constant)
    return Derived(records.LOGARITHM, ((total, 1.0),))


def _settled(maturity: float, unit: float, log_payoff: Column) -> Parts:
    formula = Formula(log_payoff)
    formula.add(1.0, U)
    return Parts(maturity, unit, formula.terms)


def _asian(option: instruments.Asian, view: Viewpoint) -> Parts:
    asset, maturity, spot, law = _terms_of(option, view)
    sign, count = _sign(option), option.fixings
    if isinstance(count, int):
        times = [snap(option.maturity * (k + 1) / count) for k in range(count)]
    else:
        times = [snap(time) for time in count]
    total = len(times) + option.past_fixings
    fixed = option.past_fixings * (option.past_average or 0.0)
    fixed = fixed / spot + sum(time == 0 for time in times)
    owed = total * option.strike / spot - fixed
    past = [price(asset, time) for time in times if 0 < time <= view.time]
    future = [time for time in times if time > view.time]
    if not future:
        payoff = _positive_part(sign, -owed, [(column, 1.0) for column in past])
        return _settled(maturity, spot / total, payoff)

    # What is left is an option on the mean of the future fixings, with a shifted strike.
    share = 1 / len(future)
    shifts = [(column, -share) for column in past]
    waits = np.array(future) - view.time
    variance_time = share**2 * float(np.sum(waits * (2 * np.arange(len(waits), 0, -1) - 1)))
    geometric = Formula(
        law.u, law.drift * float(waits.mean()) / variance_time, law.volatility, variance_time
    )
    geometric.w = _positive_part(1, owed * share, shifts)
    geometric.vanilla(sign, W)
    # The option on the geometric mean is the control variate of Kemna and Vorst (1990).
    controlled = view.exact(asset)
    leg = Leg(
        records.CONTROLLED_AVERAGE if controlled else records.AVERAGE,
        tuple((asset, time, share) for time in future),
        Derived(records.SUM, tuple(shifts)) if past else ZERO,
        sign,
        owed * share,
    )
    known, guess = (geometric.terms, []) if controlled else ([], geometric.terms)
    return Parts(maturity, spot * len(future) / total, known, leg, guess)


def _rainbow(option: Any, view: Viewpoint) -> Parts:
    names, maturity, sign = option.underlyings, snap(option.maturity), _sign(option)
    spots = np.array([view.spot(name) for name in names])
    levels = spots / (option.references or spots)
    laws = [view.formula(name, maturity) for name in names]
    seen = [law.u for law in laws]
    if isinstance(option, instruments.Basket):
        kind, side, weights = records.AVERAGE, 1, levels * (option.weights or 1 / len(names))
        sources = list(zip(seen, weights.tolist(), strict=True))
        if maturity <= view.time:
            return _settled(maturity, 1.0, _positive_part(sign, -option.strike, sources))
        performance = _positive_part(1, 0.0, sources)
    else:
        kind, side = records.RANKED, 1 if isinstance(option, instruments.BestOf) else -1
        weights = np.log(levels)
        sources = list(zip(seen, weights.tolist(), strict=True))
        performance = Derived(records.MAXIMUM, tuple(sources), -side * math.inf, side)
    # Exact at expiry. Before it, a rough guess: the performance as one lognormal price.
    drift = sum(law.drift for law in laws) / len(laws)
    volatility = sum(law.volatility for law in laws) / len(laws)
    formula = Formula(performance, drift, volatility, laws[0].time)
    formula.vanilla(sign, log_level(option.strike) * ONE)
    points = tuple((name, maturity, w) for name, w in zip(names, weights.tolist(), strict=True))
    leg = Leg(kind, points, sign=sign, strike=option.strike, side=side)
    return view.choose(formula, leg, 1.0, exact=False)


def _path_payoff(option: instruments.PathPayoff, view: Viewpoint) -> Parts:
    names, times = underlyings_of(option), [snap(time) for time in option.times]
    points = tuple((n, t, view.spot(n)) for t in times if t > view.time for n in names)
    return Parts(times[-1], 1.0, leg=Leg(records.TRACE, points) if points else None)


_RULES: dict[type, Callable[[Any, Viewpoint], Parts]] = {
    instruments.Stock: _stock,
    instruments.Forward: _forward,
    instruments.European: _european,
    instruments.Digital: _digital,
    instruments.Barrier: _barrier,
    instruments.Lookback: _lookback,
    instruments.Asian: _asian,
    instruments.Basket: _rainbow,
    instruments.WorstOf: _rainbow,
    instruments.BestOf: _rainbow,
    instruments.PathPayoff: _path_payoff,
}


def _needs_parity(leg: Leg, view: Viewpoint) -> bool:
    """Whether it is a call whose samples, for want of a fourth moment, misjudge their own error."""
    return (
        leg.kind in (records.AVERAGE, records.CONTROLLED_AVERAGE)
        and leg.sign > 0
        and all(weight >= 0 for _, _, weight in leg.points)
        and any(view.lacks_moment(asset, time, 4) for asset, time, _ in leg.points)
    )


def _by_parity(call: Any, rule: Callable[[Any, Viewpoint], Parts], view: Viewpoint) -> Parts:
    """A call on a weighted sum of prices as the put, which is bounded, plus the forward."""
    put = copy.copy(call)
    fields.store(put, option_type="put")
    parts = rule(put, view)
    leg = parts.leg
    assert leg is not None
    for asset, time, weight in leg.points:
        future = view.formula(asset, time)
        future.forward(weight, 0.0)
        parts.known.extend(future.terms)
    fixed = leg.state.sources if isinstance(leg.state, Derived) else ()
    for column, weight in ((ZERO, leg.strike), *fixed):
        owed = Formula(column)
        owed.add(-weight, U)
        parts.known.extend(owed.terms)
    return parts


def lacks_variance(leg: Leg, view: Viewpoint) -> bool:
    """Whether the payoff may grow with a price that has no usable variance."""
    heavy = (
        tails.grows_with_price(leg.kind, leg.sign, leg.side, leg.strike, weight)
        and view.lacks_moment(asset, time, 2)
        for asset, time, weight in leg.points
    )
    worst_of = leg.kind == records.RANKED and leg.side < 0
    return all(heavy) if worst_of else any(heavy)


def split(instrument: instruments.Instrument, view: Viewpoint) -> Parts:
    for kind in type(instrument).__mro__:
        if kind in _RULES:
            parts = _RULES[kind](instrument, view)
            if parts.leg and _needs_parity(parts.leg, view):
                return _by_parity(instrument, _RULES[kind], view)
            return parts
    raise TypeError(f"{instrument!r} cannot be priced; write its payoff as a PathPayoff")
