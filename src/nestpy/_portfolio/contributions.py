"""Each position's share of the expected shortfall."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from nestpy._base import checks
from nestpy._statistics.estimate import Estimate
from nestpy.instruments._position import Position


@dataclass(frozen=True, eq=False, repr=False)
class Contributions:
    """E[L_k | L >= VaR] for each position k: the Euler allocation of expected shortfall.

    Attributes
    ----------
    total : Estimate
        The expected shortfall, to which `values` add up.
    positions : tuple of Position
    values, standard_errors : ndarray
        In the order of the positions. A hedge has a negative value.
    inner_samples : int
        All that the call used, including those of `total` if it was not given.

    Examples
    --------
    See `Portfolio.contributions`.
    """

    total: Estimate
    positions: tuple[Position, ...]
    values: np.ndarray
    standard_errors: np.ndarray
    inner_samples: int

    @property
    def ids(self) -> tuple[str, ...]:
        """Each position's id, or its index if it has none."""
        return tuple(position.id or str(k) for k, position in enumerate(self.positions))

    def confidence_interval(self, confidence_level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """``(low, high)``, with an entry for each position."""
        tail = (1 - checks.fraction("confidence_level", confidence_level)) / 2
        reach = -NormalDist().inv_cdf(tail) * self.standard_errors
        return self.values - reach, self.values + reach

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values, ready for JSON."""
        low, high = self.confidence_interval()
        columns = (self.values.tolist(), self.standard_errors.tolist(), low.tolist(), high.tolist())
        return {
            "total": self.total.to_dict(),
            "positions": [
                {"id": id, "value": value, "standard_error": error, "confidence_interval": interval}
                for id, value, error, *interval in zip(self.ids, *columns, strict=True)
            ],
        }

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[float]:
        return iter(self.values.tolist())

    def __repr__(self) -> str:
        ids, order = self.ids, np.argsort(-self.values, kind="stable")[:5]
        shown = [f"{ids[k]}: {self.values[k]:.6g}" for k in order] + ["..."] * (len(self) > 5)
        total = math.fsum(self.values)
        return f"<Contributions to {self.total._question} = {total:.6g}: {', '.join(shown)}>"
