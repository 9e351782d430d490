"""Warnings for marks, levels and maturities that the market puts in doubt."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

from nestpy._base import checks
from nestpy._files.positions import PositionTable
from nestpy._market.market import Market
from nestpy._market.processes.gbm import Diffusion
from nestpy._portfolio.tracing import TracedBook, exchange_rate
from nestpy._portfolio.valuation import Today, rough_value
from nestpy.instruments._american import American
from nestpy.instruments._instrument import sign_of
from nestpy.instruments._position import Position, label_of

_FAR, _NEAR = 5.0, 2.5  # Factors between a level and the spot.
_SAMPLES = 1024
_MARK_FACTOR = 2.0  # A volatility smile can explain this much of an option's mark.
_OPTION_SLACK, _LINEAR_SLACK, _ZERO_SLACK = 0.005, 0.05, 0.0005  # Shares of the notional.
_EXERCISE_SLACK = 2e-5  # Of the strike: the lattice's error.
_MOST_SHOWN = 3


def warn_of_units(positions: Sequence[Position], market: Market, source: object) -> None:
    """One warning for each field in doubt. ``source`` is what the positions were given as.

    A program's extreme values and marks of zero are deliberate; a table's are more often slips.
    """
    table = source if isinstance(source, PositionTable) else None
    strict, found = table is not None, list(_marks(positions, market, table is not None))
    for k, position in enumerate(positions):
        found += [(k, *warn) for warn in _levels(position.instrument, market, strict)]
        if table is None or k not in table.dated:
            found += [(k, *warn) for warn in _maturity(position.instrument, strict)]
    if table is not None and not table.is_replayed:
        found += _exercised_today(positions, market)
    lines: dict[str, list[str]] = {}
    for k, field, warn in found:
        place = label_of(positions[k], k) if table is None else table.places[k]
        lines.setdefault(field, []).append(f"{place}: {field} {warn}.")
    for field, own in lines.items():
        more = len(own) - _MOST_SHOWN
        rest = [f"The {field} of {more:,} more is in doubt too."] * (more > 0)
        checks.warn(" ".join(own[:_MOST_SHOWN] + rest))


def _within(factor: float, value: float, reference: float) -> bool:
    return reference / factor <= value <= reference * factor


def _levels(instrument: Any, market: Market, strict: bool) -> Iterator[tuple[str, str]]:
    name, today = instrument._level_today(market)
    is_spread = min(getattr(instrument, "weights", None) or [0]) < 0
    for field in instrument._levels:
        value = getattr(instrument, field, None)
        if not value or not today or (is_spread and value < today):
            continue
        readings = {
            f"a fraction of the {name}": value * today,
            f"a percentage of the {name}": value * today / 100,
            "in hundredths, such as cents": value / 100,
            "in thousandths": value / 1000,
            "in hundreds": value * 100,
        }
        likely = {unit: level for unit, level in readings.items() if _within(_NEAR, level, today)}
        remedy = next((f"if it is {u}, write {level:g}" for u, level in likely.items()), "")
        if not _within(_FAR, value, today):
            if remedy or strict:
                remedy = remedy or "check that both are in one unit"
                yield field, f"{value:g} is far from today's {name}, {today:g}; {remedy}"
        elif (
            strict
            and hasattr(instrument, "crossed")
            and field == "barrier"
            and _crosses(instrument, value, today)
        ):
            explained = any(not _crosses(instrument, level, today) for level in likely.values())
            remedy = remedy if explained else "set crossed if that is right"
            yield field, f"{value:g} is already crossed at the spot, {today:g}; {remedy}"


def _crosses(option: Any, barrier: float, spot: float) -> bool:
    up = option.barrier_type.startswith("up")
    return not option.crossed and (spot >= barrier if up else spot <= barrier)


def _maturity(instrument: Any, strict: bool) -> Iterator[tuple[str, str]]:
    years, usual = getattr(instrument, "maturity", 0.0), instrument._usual_years
    years = float(years) if isinstance(years, int | float) else 0.0
    if strict:
        odd = years > (usual / 2 if years.is_integer() else usual)
    else:
        odd = years > usual and years.is_integer()
    if odd:
        remedy = f"write a date, {years:g}m or {years:g}y" if strict else "divide by 365 or 12"
        yield "maturity", f"{years:g} is read as years, but may count days or months; {remedy}"


def _marks(
    positions: Sequence[Position], market: Market, strict: bool
) -> Iterator[tuple[int, str, str]]:
    marks = {
        k: p.mark
        for k, p in enumerate(positions)
        if p.mark is not None and (p.mark or strict) and p.quantity
        if p.instrument._notional(market)
    }
    prices = _prices([positions[k] for k in marks], market) if marks else []
    for (k, mark), (price, error) in zip(marks.items(), prices, strict=True):
        instrument = positions[k].instrument
        size = instrument._notional(market)
        if instrument._is_linear:
            slack = _LINEAR_SLACK
        elif _within(_MARK_FACTOR, mark, price):
            continue
        else:
            slack = _OPTION_SLACK if mark else _ZERO_SLACK
        if abs(mark - price) > slack * size + 4 * error:
            cause = _cause(mark, price, positions[k].quantity)
            yield k, "mark", f"{mark:g} is far from the model's price, {price:.4g}; {cause}"


def _exercised_today(
    positions: Sequence[Position], market: Market
) -> Iterator[tuple[int, str, str]]:
    """Exercise pays cash, whereas a listed option would leave shares, and so risk."""
    payoffs = {}
    for k, position in enumerate(positions):
        option = position.instrument
        if type(option) is American and position.quantity and isinstance(option.underlying, str):
            sign, asset = sign_of(option), market.assets[option.underlying]
            payoff = sign * (option._level_today(market)[1] - option.strike)
            if payoff > 0 and isinstance(asset, Diffusion):
                payoffs[k] = payoff, _EXERCISE_SLACK * option.strike
    prices = _prices([positions[k] for k in payoffs], market) if payoffs else []
    for (k, (payoff, slack)), (price, error) in zip(payoffs.items(), prices, strict=True):
        if price < payoff + slack and not error:
            yield k, "exercise", (
                "is best at once, so the option counts as cash, with no risk; if it delivers "
                "shares, enter those instead"
            )  # fmt: skip


def _cause(mark: float, price: float, quantity: float) -> str:
    if mark == 0:
        return "leave it blank if there is none"
    for factor, unit in (
        (100, "for a contract of 100, or in cents"),
        (abs(quantity), "the value of the whole position"),
        (1, "signed like the position" * (mark * price < 0)),
    ):
        if unit and _within(1.5, abs(mark), abs(price) * factor):
            return f"it looks to be {unit}, but must be the price of one unit"
    return "it must be today's price of one unit, and the gap shows in every scenario's loss"


def _prices(positions: list[Position], market: Market) -> list[tuple[float, float]]:
    """Each instrument's price and its standard error, from few paths where it needs any."""
    sizes = [(p, 1 / exchange_rate(p.instrument, market)) for p in positions]
    units = [dataclasses.replace(p, quantity=size, mark=None) for p, size in sizes]
    found = rough_value(Today(TracedBook(units, market), [True] * len(units)), _SAMPLES)
    return list(zip(found.values.tolist(), (found.variances**0.5).tolist(), strict=True))
