"""A user's own payoff, which runs as NumPy on paths that the kernels supply."""

from dataclasses import dataclass

import numpy as np

from nestpy._portfolio.columns import Column, price, snap
from nestpy._portfolio.decomposition import Viewpoint
from nestpy.instruments import PathPayoff
from nestpy.instruments._position import underlyings_of


@dataclass(frozen=True)
class CustomPayoff:
    """A `PathPayoff`, with the columns and spots of its observations that are already past."""

    instrument: PathPayoff
    label: str
    past: tuple[Column, ...]
    spots: np.ndarray

    @classmethod
    def seen_from(cls, view: Viewpoint, instrument: PathPayoff, label: str) -> "CustomPayoff":
        names = underlyings_of(instrument)
        seen = [(n, snap(t)) for t in instrument.times if snap(t) <= view.time for n in names]
        spots = np.array([view.spot(name) for name, _ in seen])
        return cls(instrument, label, tuple(price(*point) for point in seen), spots)

    def __call__(self, past: np.ndarray, future: np.ndarray | None = None) -> np.ndarray:
        """The payoffs, from rows of past x and of future prices with a lane for each path."""
        prices = self.spots[:, None] * np.exp(past)
        prices = (prices if future is None else np.concatenate([prices, future])).T
        if not isinstance(self.instrument.underlyings, str):
            prices = prices.reshape(len(prices), len(self.instrument.times), -1)
        amounts = np.asarray(self.instrument.payoff(prices))
        if amounts.shape != prices.shape[:1] or amounts.dtype.kind not in "biuf":
            raise ValueError(
                f"the payoff of {self.label} got prices of shape {prices.shape} and must return "
                f"one number for each path, not {amounts.dtype} of shape {amounts.shape}. "
                "Index it as prices[:, -1], and reduce with axis=1"
            )
        if not np.isfinite(amounts).all():
            bad = np.argmin(np.isfinite(amounts))
            raise ValueError(
                f"the payoff of {self.label} is {amounts[bad]} on the path {prices[bad]}"
            )
        return amounts.astype(float)
