"""The result of every question."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nestpy._base import checks
from nestpy._statistics.intervals import Summary
from nestpy._statistics.measures import Measure

_MOST_KEPT = 10_000


class Diagnostics(Mapping[str, Any]):
    """A read-only dict that, unlike a mapping proxy, can be pickled."""

    def __init__(self, entries: Mapping[str, Any]) -> None:
        self._entries = dict(entries)

    def __getitem__(self, name: str) -> Any:
        return self._entries[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __repr__(self) -> str:
        return repr(self._entries)


@dataclass(frozen=True, repr=False, eq=False)
class Estimate:
    """A risk measure with its error.

    Attributes
    ----------
    value : float
        The estimate, also given by ``float(estimate)``.
    standard_error : float
        The standard deviation of `value` over repeated runs.
    bias : float
        The method's estimate of E[value] less the truth; NaN where it has none.
    outer_samples, inner_samples : int
        Scenarios drawn, and inner samples used in all, pilots included.
    seed : int or None
        Pass it as ``rng``, with the same other arguments, to repeat the run.
    method : Method
        The method that ran, with every parameter it chose filled in.
    diagnostics : Mapping
        What else the method measured; each method lists its keys.

    Examples
    --------
    >>> import nestpy
    >>> var = nestpy.value_at_risk(nestpy.examples.Gaussian().model, 0.99, rng=1)
    >>> low, high = var.confidence_interval(0.99)
    >>> low < var.value < high
    True
    """

    _question: Measure
    _summary: Summary
    method: Any  # A `Method`, which belongs to a higher layer.
    outer_samples: int
    inner_samples: int
    seed: int | None
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    _scenarios: tuple[np.ndarray, np.ndarray] | None = None  # See `_with_scenarios`.
    # For an expected shortfall, where the sampler `keeps_tail`: scenarios, their signed weights in
    # the tail, which sum to about 1, their independent groups and their losses.
    _tail: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray] | None = None
    _sampler: Any = None  # That of the run, where the model can do more with it.

    def __post_init__(self) -> None:
        object.__setattr__(self, "diagnostics", Diagnostics(self.diagnostics))

    def __getstate__(self) -> dict[str, Any]:
        """With no private class, so that the pickle outlives a change of layout."""
        plain = {"_summary": self._summary.stored(), "diagnostics": dict(self.diagnostics)}
        return vars(self) | plain | {"_tail": None, "_sampler": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _summary=Summary.restored(state["_summary"]))
        self.__post_init__()

    def _with_scenarios(self, loss: np.ndarray, count: np.ndarray) -> "Estimate":
        """With some scenarios' estimated losses and inner sample counts, kept for a plot."""
        step = max(math.ceil(len(loss) / _MOST_KEPT), 1)
        return dataclasses.replace(self, _scenarios=(loss[::step].copy(), count[::step].copy()))

    @property
    def value(self) -> float:
        return float(self._summary.value)

    @property
    def standard_error(self) -> float:
        return float(self._summary.total_error)

    @property
    def bias(self) -> float:
        return float(self._summary.bias)

    def confidence_interval(self, confidence_level: float = 0.95) -> tuple[float, float]:
        """``(low, high)`` for the true risk measure, allowing for both noise and bias."""
        low, high = self._summary.bounds(checks.fraction("confidence_level", confidence_level))
        return float(low), float(high)

    @property
    def _shown_confidence(self) -> float:
        """95%, unless the interval belongs to the one level that the method ran at."""
        return float(getattr(self.method, "confidence_level", 0.95))

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values, ready for JSON: what is not finite becomes None."""
        entries = {
            "measure": self._question.name,
            **dataclasses.asdict(self._question),
            "value": self.value,
            "standard_error": self.standard_error,
            "bias": self.bias,
            "confidence_level": self._shown_confidence,
            "confidence_interval": list(self.confidence_interval(self._shown_confidence)),
            "outer_samples": self.outer_samples,
            "inner_samples": self.inner_samples,
            "seed": self.seed,
            "method": {"name": self.method._name(), **dataclasses.asdict(self.method)},
            "diagnostics": self.diagnostics,
        }
        return _plain(entries)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Estimate) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.value, self.inner_samples, self.seed))

    def __float__(self) -> float:
        return self.value

    def __format__(self, spec: str) -> str:
        return format(self.value, spec) if spec else repr(self)

    def __repr__(self) -> str:
        low, high = self.confidence_interval(self._shown_confidence)
        digits = 6
        if self.value and 0 < self.standard_error < math.inf:
            digits = min(
                max(math.ceil(math.log10(abs(self.value) / self.standard_error)) + 2, 3), 16
            )
            digits = max(digits, min(len(f"{abs(high):.0f}"), 12))
        return (
            f"<Estimate {self._question} = {self.value:.{digits}g}, "
            f"standard error {self.standard_error:.2g}, "
            f"{self._shown_confidence * 100:g}% interval [{low:.{digits}g}, {high:.{digits}g}], "
            f"{self.outer_samples:,} scenarios, {self.inner_samples:,} inner samples, "
            f"{self.method!r}>"
        )


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
