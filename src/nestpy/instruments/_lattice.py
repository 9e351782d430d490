"""Early exercise on one lognormal asset: the value, and where to exercise."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nestcore.book import lattice as core
from nestpy._market.laws import Lognormal
from nestpy._market.paths import Paths
from nestpy._tracing.values import Value, call_kernel, varies

_LEAST_VOLATILITY = 1e-8
_STEPS_PER_CARRY, _FEWEST_STEPS, _MOST_STEPS = 2000, 24, 400  # The error goes as carry over steps.
_FINER = 4  # For a lattice that is solved once, and not for each knot of a table.
_BERMUDAN_STEPS = 1000
_MARGIN, _WIDEST = 3.5, 60.0  # In deviations over the option's life.
_CURVE_PIECES = 32


@dataclass(frozen=True)
class Lattice:
    """An option that may be exercised on ``dates``, or with none at any time."""

    name: str
    sign: int
    strike: float
    maturity: float
    dates: Sequence[float] | None

    def value(self, paths: Paths, law: Lognormal) -> Value:
        """At `now`, with any exercise then: the European value plus the lattice's premium."""
        now, bond = paths.now, paths.bond(paths.now, self.maturity)
        european = law.vanilla(self.sign, self.strike) * bond
        process, shift = paths.process(self.name), 0.0
        moves = varies(law.volatility), varies(bond)
        lattice, _ = self._terms(paths, now, fine=bool(now) and not any(moves))
        interest = lattice[core.FIELDS + 1 :: 3]
        if moves[1]:
            shift = (np.log(bond) + interest.sum()) / -law.time
        elif self.sign * process.dividend <= 0 <= (self.sign * interest).min():
            return european  # Waiting never costs anything.
        start, volatility = law.start - math.log(self.strike), law.volatility + _LEAST_VOLATILITY
        if varies(start):
            usual = process.volatility if moves[0] else volatility
            drift, rate = process._total_drift, paths.rate
            growth = 1 / rate.bond(rate.start(), 0.0, now) if drift is None else np.exp(drift * now)
            likely = process.spot * growth * math.exp(-process.dividend * now)
            lattice = self._with_table(lattice, likely, usual, now, moves)
        premium = call_kernel(core.premium, [start, volatility, shift], lattice)[0]
        value = european + self.strike * np.maximum(premium, 0.0)
        if lattice[core.FIELDS + 2]:
            return np.maximum(value, self.sign * (paths.price(self.name, now) - self.strike))
        return value

    def regions(self, paths: Paths, dates: Sequence[float]) -> np.ndarray:
        """The log returns between which to exercise on each date, in today's market."""
        lattice, times = self._terms(paths, 0.0, fine=True)
        process, found = paths.process(self.name), np.full((len(times), 2), np.inf)
        start, nodes = math.log(process.spot / self.strike), 4 * int(lattice[core.MARGIN]) + 1
        volatility = max(process.volatility, _LEAST_VOLATILITY)
        core.roll_back(lattice, start, volatility, 0.0, np.empty(nodes), found)
        return found[np.searchsorted(times, np.add(dates, 1e-10)) - 1] - start

    def _terms(self, paths: Paths, now: float, fine: bool) -> tuple[np.ndarray, np.ndarray]:
        """A lattice from ``now`` on today's curve with no table, and the starts of its steps."""
        process, rate, life = paths.process(self.name), paths.rate, self.maturity - now
        pieces, state = 1 if rate.is_flat else _CURVE_PIECES, rate.start()
        knots = [now + life * k / pieces for k in range(pieces + 1)]
        accrued = [-math.log(rate.bond(state, 0.0, time)) for time in knots]
        carry = max(abs(accrued[-1] - accrued[0]), abs(process.dividend) * life)
        count = int(min(_FEWEST_STEPS + _STEPS_PER_CARRY * carry, _MOST_STEPS))
        count = count if self.dates is None else _BERMUDAN_STEPS
        count *= _FINER if fine or not now else 1
        dates = None if self.dates is None else tuple(self.dates)
        blank, times, spacing = _steps(life, tuple(knots), tuple(accrued), count, dates)
        lattice = blank.copy()
        margin = math.ceil((_MARGIN * life**0.5 + process.volatility * life) / spacing)
        terms = self.sign, self.dates is None, process.dividend, len(times), spacing, margin
        lattice[: core.CENTRE], lattice[core.HALF] = terms, 0
        return lattice, times

    def _with_table(
        self, lattice: np.ndarray, spot: float, volatility: float, now: float, moves: Sequence[bool]
    ) -> np.ndarray:
        """For the prices, volatilities and rates that are likely by ``now``."""
        steps = lattice[core.FIELDS :].reshape(-1, 3)
        life, interest, _ = steps.sum(axis=0).tolist()
        volatility = max(volatility, _LEAST_VOLATILITY)
        span, shift = min(max(4 * now**0.5, 0.5), 1.2), max(0.04 * now**0.5, 0.004)
        volatilities = (5 if span < 0.6 else core.MOST_KNOTS) if moves[0] else 1
        smooth = shift < min(0.01, abs(interest) / life / 2)  # The premium has a kink at rate 0.
        shifts = (3 if smooth else core.MOST_KNOTS) if moves[1] else 1
        # The table is smoothest about the strike, but must reach the spot.
        start, deviation = math.log(spot / self.strike), volatility * life**0.5
        away = min(max(start / deviation, -1.5), 1.5)
        reach = min((abs(away) + 6 * (now / life) ** 0.5) * (1.5 if moves[0] else 1), _WIDEST)
        half = int(lattice[core.MARGIN] + reach * life**0.5 / lattice[core.SPACING]) + 1
        lattice[core.CENTRE : core.FIELDS] = (
            start - away * deviation, half, volatility, volatilities, span, shifts, shift
        )  # fmt: skip
        lattice = np.concatenate([lattice, np.empty(volatilities * shifts * (2 * half + 1))])
        core.tabulate(lattice)
        return lattice


@functools.lru_cache(256)  # Listed options share a few expiries.
def _steps(
    life: float,
    knots: tuple[float, ...],
    accrued: tuple[float, ...],
    count: int,
    dates: tuple[float, ...] | None,
) -> tuple[np.ndarray, np.ndarray, float]:
    """A lattice that has only its steps, their starts, and the spacing of its nodes."""
    now = knots[0]
    if dates is None:
        times = now + np.arange(count + 1) * (life / count)
    else:
        ends = np.array([now, *(date for date in dates if date > now)])
        counts = np.append(0, np.cumsum(np.ceil(np.diff(ends) * (count / life))))
        times = np.interp(np.arange(counts[-1] + 1), counts, ends)
    lattice = np.ones(core.FIELDS + 3 * len(times) - 3)
    steps, growth = lattice[core.FIELDS :].reshape(-1, 3), np.interp(times, knots, accrued)
    steps[:, 0], steps[:, 1] = times[1:] - times[:-1], growth[1:] - growth[:-1]
    if dates is not None:
        steps[:, 2] = np.isin(times[:-1], dates)
    # This spacing matches the normal's fourth moment.
    return lattice, times[:-1], math.sqrt(3 * steps[:, 0].max())
