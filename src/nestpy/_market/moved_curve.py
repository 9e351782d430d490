"""A rate whose curve at the horizon has moved as in a historical scenario or a stress."""

from collections.abc import Mapping

import numpy as np

from nestpy._market.process import Rate, State, Step
from nestpy._tracing.values import Value, weighted_sum


class MovedCurve(Rate, register=False):
    """``moves`` are added to the horizon's zero rates: linear between tenors, and flat outside."""

    def __init__(self, rate: Rate, horizon: float, moves: Mapping[float, Value]) -> None:
        self._rate, self._horizon, self.moves = rate, horizon, moves
        self.factors = rate.factors  # type: ignore[misc]

    def start(self) -> State:
        return self._rate.start()

    def step(self, state: State, step: Step) -> State:
        return self._rate.step(state, step)

    def forward_variance(self, span: float, covariance: float) -> float | None:
        return self._rate.forward_variance(span, covariance)

    def bond(self, state: State, time: float, maturity: float) -> Value:
        """Before the horizon it is unmoved, as a rate fixed then cannot know of the move."""
        unmoved = self._rate.bond(state, time, maturity)
        if time < self._horizon:
            return unmoved
        return unmoved * np.exp(self.interest(time) - self.interest(maturity))

    def interest(self, time: float) -> Value:
        """What the move adds to the integral of the short rate up to ``time``."""
        if (span := time - self._horizon) <= 0:
            return 0.0
        tenors, moves = list(self.moves), list(self.moves.values())
        below, share = divmod(float(np.interp(span, tenors, range(len(tenors)))), 1)
        near = moves[int(below) : int(below) + 2]
        return weighted_sum([span * (1 - share), span * share][: len(near)], near)
