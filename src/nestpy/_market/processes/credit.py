"""Names that may default, in a one-factor Gaussian copula."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr

from nestcore.book.defaults import count_defaults, draw_factor, normal_score
from nestpy._base import fields
from nestpy._base.kinds import Fraction, Fractions
from nestpy._market.process import Process, State, Step, checked_volatility
from nestpy._tracing.values import Value, call_kernel, weighted_sum

_MOST_NAMES, _MOST_CORRELATION = 10_000, 0.999
_STEERED_GROUPS = 32  # Among more, no one group's own luck matters much.
_FACTOR_RANGE = 8.5


@dataclass(frozen=True)
class Credit(Process):
    """A name that may default, or a pool of names of equal size; see docs/credit.md.

    A name has defaulted by t if sqrt(c) M + sqrt(1 - c) Z < Phi^-1(1 - exp(-hazard t)), where c
    is its `correlation`, Z is its own normal, and M is one for the whole market (Li, 2000).

    Parameters
    ----------
    hazard : float or sequence of float
        The yearly rate of default, about spread / (1 - recovery), for all names or for each.
    recovery : float or sequence of float
        The share of a name's notional that a default leaves.
    names : int, optional
        By default one, or one for each hazard or recovery.
    correlation : float
        From 0 to 0.999.
    hazard_volatility : float
        At the horizon every hazard is multiplied by one lognormal number, with this yearly
        volatility and a mean of 1. The market's correlation is that of this move.

    Examples
    --------
    >>> import nestpy
    >>> nestpy.Credit(hazard=[0.01, 0.02, 0.05], recovery=0.4, correlation=0.3).names
    3
    """

    hazard: Fraction | Fractions
    recovery: Fraction | Fractions = 0.4
    names: int | None = None
    correlation: float = 0.0
    hazard_volatility: float = 0.0

    def __post_init__(self) -> None:
        terms = {field: _shares(field, getattr(self, field)) for field in ("hazard", "recovery")}
        sizes = {field: len(own) for field, own in terms.items() if isinstance(own, tuple)}
        names = next(iter(sizes.values()), 1) if self.names is None else self.names
        names = fields.whole("names", names, 1, _MOST_NAMES)
        for field, size in sizes.items():
            if size != names:
                raise fields.FieldError(
                    field, f"has {size} values for {names} names; give one number, or one for each"
                )
        if not 0 <= fields.finite("correlation", self.correlation) <= _MOST_CORRELATION:
            raise fields.FieldError(
                "correlation", f"must be from 0 to {_MOST_CORRELATION}, not {self.correlation:g}"
            )
        volatility = checked_volatility("hazard_volatility", self.hazard_volatility, 5.0)
        fields.store(self, **terms, names=names, hazard_volatility=volatility)
        fields.store(self, correlation=float(self.correlation))

    @property
    def factors(self) -> int:  # type: ignore[override]
        return int(self.hazard_volatility > 0)

    def start(self) -> State:
        """The log of the hazards' multiplier, and the defaults in each group of like names."""
        return dict.fromkeys(["log_return", *self._keys], 0.0)

    def step(self, state: State, step: Step) -> State:
        if not step.kept:
            step.kept.update(start=step.begin, first=state, factor=self._factor(state, step))
        start, factor = step.kept["start"], step.kept["factor"]
        # Hazards are today's up to the horizon, and the scenario's after it.
        speed = 1.0 if step.real_world else np.exp(step.kept["first"]["log_return"])
        age, after = start + speed * (step.end - start), dict(state)
        steered = len(self._keys) <= _STEERED_GROUPS
        for key, (hazard, _, size) in zip(self._keys, self._groups, strict=True):
            if key not in step.kept:
                alive = ndtr(self._score(_quantile(math.exp(-hazard * start)), factor))
                if size == 1:  # A lone name needs only the total hazard that it can outlast.
                    own = -step.named_normal((step.name, key), steered)
                    own = _quantile(alive * ndtr(own)) if start else own
                    latent = math.sqrt(1 - self.correlation) * own - self._loading * factor
                    alive = -np.log(ndtr(latent))
                step.kept[key] = alive
            if size == 1:
                after[key] = np.maximum(state[key], hazard * age > step.kept[key])
            else:
                alive = ndtr(self._score(_quantile(np.exp(-hazard * age)), factor))
                chance, step.kept[key] = 1 - alive / np.maximum(step.kept[key], 1e-300), alive
                u = ndtr(step.named_normal((step.name, key, step.end), steered))
                (more,) = call_kernel(count_defaults, [u, size - state[key], chance], ())
                after[key] = state[key] + more
        if step.real_world and self.factors:
            deviation = self.hazard_volatility * math.sqrt(step.length)
            after["log_return"] += deviation * step.shocks[0] - deviation**2 / 2
        return after

    @cached_property
    def _groups(self) -> list[tuple[float, float, int]]:
        """For like names: the hazard, the share of the pool that a default loses, and how many."""
        size: Any = self.names
        terms = (np.broadcast_to(own, size).tolist() for own in (self.hazard, self.recovery))
        return [(h, (1 - r) / size, n) for (h, r), n in Counter(zip(*terms, strict=True)).items()]

    @cached_property
    def _keys(self) -> list[str]:
        return [f"defaults_{k}" for k in range(len(self._groups))]

    @property
    def _loading(self) -> float:
        return math.sqrt(self.correlation)

    def _totals(self, state: State) -> tuple[Value, Value]:
        """The shares of the pool that are lost, and that have defaulted."""
        counts = [state[key] for key in self._keys]
        lost = weighted_sum([loss for _, loss, _ in self._groups], counts)
        return lost, weighted_sum([1 / (self.names or 1)] * len(counts), counts)

    def _score(self, quantile: Value, factor: Value) -> Value:
        """The normal score of survival given the factor, from that of survival alone."""
        return (quantile + self._loading * factor) / math.sqrt(1 - self.correlation)

    def _factor(self, state: State, step: Step) -> Value:
        """M is never seen, so after the horizon it is drawn afresh, given the pool's defaults."""
        if not self.correlation:
            return 0.0
        normal = step.named_normal("default factor", True)
        if not step.begin:
            return normal
        inputs = [ndtr(normal), *(state[key] for key in self._keys)]
        return call_kernel(draw_factor, inputs, self._evidence(step.begin).ravel())[0]

    def _evidence(self, time: float) -> np.ndarray:
        """Rows: nodes of M; their log weights if none defaults by ``time``; what a default adds.

        The nodes are as close as M can be told from the share of the pool that defaults.
        """
        density = max(math.sqrt(self.correlation / (1 - self.correlation) * (self.names or 1)), 4)
        half = math.ceil(_FACTOR_RANGE * density) if self.correlation else 0
        nodes, (hazards, _, sizes) = np.arange(-half, half + 1) / density, np.array(self._groups).T
        quantiles = np.array([_quantile(math.exp(-hazard * time)) for hazard in hazards])
        scores = self._score(quantiles[:, None], nodes)
        none = sizes @ log_ndtr(scores) * (time > 0) - nodes**2 / 2
        return np.vstack([nodes, none, log_ndtr(-scores) - log_ndtr(scores)])


def _quantile(chance: Value) -> Value:
    return call_kernel(normal_score, [chance], ())[0]


def _shares(field: str, values: Any) -> float | tuple[float, ...]:
    def share(value: Any) -> float:
        return fields.fraction(field, fields.non_negative(field, value), 1.0)

    return tuple(map(share, fields.sequence(field, values))) if np.ndim(values) else share(values)
