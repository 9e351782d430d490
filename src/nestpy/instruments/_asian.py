"""Options on an average."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nestpy._base import fields
from nestpy._base.fields import FieldError
from nestpy._base.kinds import Times
from nestpy._market.laws import Lognormal
from nestpy._market.paths import Paths
from nestpy._tracing.values import Value, weighted_sum
from nestpy.instruments._european import needs_parity, option_on_sum
from nestpy.instruments._instrument import Cashflows, Option, sign_of

_MOST_FIXINGS = 10_000


@dataclass(frozen=True)
class Asian(Option):
    """Pays max(w (A - strike), 0), where A is the arithmetic mean of all fixings.

    Parameters
    ----------
    fixings : int or sequence of float
        The fixings still to come: their times, or their number n for the times
        maturity / n, 2 maturity / n, ..., maturity.
    past_fixings : int
        How many more were taken before today.
    past_average : float, optional
        The mean of those.

    Examples
    --------
    >>> Asian("ACME", "call", 100, 0.5, fixings=6, past_fixings=6, past_average=97.5).fixings
    6
    """

    fixings: int | Times
    past_fixings: int = 0
    past_average: float | None = None

    _levels = ("strike", "past_average")

    def __post_init__(self) -> None:
        super().__post_init__()
        past = fields.whole("past_fixings", self.past_fixings, 0, 100 * _MOST_FIXINGS)
        if isinstance(self.fixings, Sequence | np.ndarray) and not isinstance(self.fixings, str):
            times = fields.rising_times("fixings", self.fixings)
            if times[-1] > self.maturity + 1e-12:
                raise FieldError("fixings", f"must end by the maturity, not at {times[-1]:g}")
            fields.store(self, fixings=times)
        else:
            least = 0 if past else 1
            fields.store(self, fixings=fields.whole("fixings", self.fixings, least, _MOST_FIXINGS))
        if (self.past_average is None) != (past == 0):
            field = "past_average" if past else "past_fixings"
            raise FieldError(field, "is missing; give past_fixings and past_average together")
        if past:
            fields.store(self, past_average=fields.positive("past_average", self.past_average))
        fields.store(self, past_fixings=past)

    def cashflows(self, paths: Paths) -> Cashflows:
        yield self.maturity, option_on_sum(paths, sign_of(self), *self._strike_and_points())

    def control(self, paths: Paths) -> Value:
        """The option on the geometric mean of the fixings to come (Kemna and Vorst, 1990)."""
        name, law = self.underlying, paths.law(self.underlying, self.maturity)
        strike, points = self._strike_and_points()
        future = [time for _, time, _ in points if not paths.is_past(time)]
        if not future or not isinstance(law, Lognormal) or law.rate is None:
            return 0.0
        # What is left is an option on the mean of the future fixings, with a shifted strike.
        weight, size = points[0][2], len(future)
        past = [paths.price(name, time) for _, time, _ in points[:-size]]
        owed = np.maximum(strike / weight - weighted_sum([1.0] * len(past), past), 0.0) / size
        waits = [time - paths.now for time in future]
        span = sum(wait * (2 * (size - k) - 1) for k, wait in enumerate(waits)) / size**2
        geometric = Lognormal(law.start, law.drift * sum(waits) / size / span, law.volatility, span)
        logs = [paths.state(name, time)["log_return"] for time in future]
        mean = paths.process(name).spot * np.exp(weighted_sum([1 / size] * size, logs))
        sign = -1 if needs_parity(paths, sign_of(self), points) else sign_of(self)
        excess = np.maximum(sign * (mean - owed), 0.0) - geometric.vanilla(sign, owed)
        return excess * (weight * size * paths.discount(self.maturity))

    def lacks_variance(self, heavy: Sequence[bool]) -> bool:
        return False

    def _strike_and_points(self) -> tuple[float, list[tuple[str, float, float]]]:
        """The strike less the fixings before today, and the other fixings with their weights."""
        times = fields.times_of(self.fixings, self.maturity)
        weight = 1 / (len(times) + self.past_fixings)
        fixed = weight * self.past_fixings * (self.past_average or 0.0)
        return self.strike - fixed, [(self.underlying, time, weight) for time in times]
