"""The market: a rate, assets and their correlation."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from nestpy._base import fields
from nestpy._base.subclasses import check_additions
from nestpy._market.correlation import checked_correlation
from nestpy._market.process import RATE, FlatRate, Process, Rate
from nestpy._market.processes.gbm import FX, currency_of


@dataclass(frozen=True, eq=False)
class Market:
    """An interest rate and a set of correlated assets.

    Parameters
    ----------
    rate : float, ZeroCurve or HullWhite
        A number is yearly and continuously compounded. It may be zero or negative.
    assets : mapping of str to Process
        The assets by name, such as `GBM` and `Heston`.
    correlation : None, float, array_like or DataFrame
        The correlation of the Brownian motions that drive the prices: none, one number for
        every pair, or a matrix in the order of `assets`. A DataFrame is matched by its labels.
        It is kept as a matrix. One that is invalid only through rounding is made valid.
        A random rate is independent unless the matrix has a last row for it, or one labelled
        ``"rate"``.

    Examples
    --------
    >>> import nestpy
    >>> assets = {"ACME": nestpy.GBM(100, 0.25), "BOLT": nestpy.GBM(48.5, 0.35)}
    >>> nestpy.Market(rate=0.04, assets=assets, correlation=0.5).correlation
    array([[1. , 0.5],
           [0.5, 1. ]])
    """

    rate: float | Rate
    assets: Mapping[str, Process] = field(default_factory=dict)
    correlation: Any = None

    _is_abroad = False  # Whether `rate` is a foreign one; see `_seen_by`.

    def __post_init__(self) -> None:
        rate = self.rate if isinstance(self.rate, Rate) else fields.fraction("rate", self.rate, 1.0)
        if not isinstance(self.assets, Mapping):
            raise TypeError("assets must be a dict of names to processes, such as nestpy.GBM")
        names = fields.names("assets", list(self.assets)) if self.assets else ()
        for name, asset in self.assets.items():
            if not isinstance(asset, Process) or isinstance(asset, Rate):
                raise TypeError(f"assets[{name!r}] must be a process, such as GBM, not {asset!r}")
            check_additions(asset, ("step",), "give it a step method; see docs/extending.md")
            currency = currency_of(asset)
            if currency is not None and not isinstance(self.assets.get(str(currency)), FX):
                raise fields.FieldError(
                    "assets",
                    f"has {name!r} with currency {currency!r}, which is not an FX among them; add "
                    "one of that name, or leave currency out for the book's own",
                )
        matrix = checked_correlation(self.correlation, names, bool(getattr(rate, "factors", 0)))
        matrix.flags.writeable = False
        fields.store(self, rate=rate, assets=dict(self.assets), correlation=matrix)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Market)
            and (self.rate, list(self.assets.items())) == (other.rate, list(other.assets.items()))
            and np.array_equal(self.correlation, other.correlation)
        )

    def __hash__(self) -> int:
        return hash((self.rate, *self.assets.items()))

    @cached_property
    def _processes(self) -> dict[str, Any]:
        """The assets, and last the rate: the order of `correlation`, if it has a row for that."""
        rate = self.rate if isinstance(self.rate, Rate) else FlatRate(self.rate)
        return {**self.assets, RATE: rate}

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self._processes)}

    def _seen_by(self, names: Sequence[str], currency: str | None, **terms: float) -> "Market":
        """As one position prices it: these assets have other ``terms``, or are at home."""
        if not (currency or terms):
            return self
        seen, assets = object.__new__(Market), dict(self.assets)
        for name in names:
            assets[name] = copy.copy(assets[name])
            fields.store(assets[name], **terms | ({"currency": None} if currency else {}))
        rate = self._processes[currency].foreign_rate if currency else self.rate
        fields.store(seen, rate=rate, assets=assets, correlation=self.correlation)
        fields.store(seen, _is_abroad=bool(currency))
        return seen

    def _correlation_of(self, names: Sequence[str]) -> np.ndarray:
        places = np.array([self._places[name] for name in names])
        known, matrix = np.flatnonzero(places < len(self.correlation)), np.eye(len(names))
        matrix[np.ix_(known, known)] = self.correlation[np.ix_(places[known], places[known])]
        return matrix
