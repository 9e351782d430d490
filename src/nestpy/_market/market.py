"""Assets and the market that holds them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from nestpy._base import fields
from nestpy._base.fields import FieldError
from nestpy._base.subclasses import check_additions
from nestpy._market.correlation import checked_correlation

_VOLATILITY_LIMIT = 5.0


def _clean_growth(asset: "GBM | Heston") -> None:
    fields.store(
        asset,
        spot=fields.positive("spot", asset.spot),
        drift=None if asset.drift is None else fields.fraction("drift", asset.drift, 2.0),
        dividend=fields.fraction("dividend", asset.dividend, 1.0),
    )


def _volatility(field: str, value: float, limit: float) -> float:
    return fields.fraction(field, fields.non_negative(field, value), limit)


@dataclass(frozen=True)
class GBM:
    """An asset in geometric Brownian motion: dS / S = (drift - dividend) dt + volatility dW.

    Parameters
    ----------
    spot : float
        Today's price.
    volatility : float
        Yearly, as a fraction: 0.2 is 20%. Zero is allowed.
    drift : float, optional
        The real-world expected total return, dividends included, used up to the horizon.
        By default the market's rate.
    dividend : float
        The continuous dividend yield.

    Examples
    --------
    >>> import nestpy
    >>> nestpy.GBM(spot=100, volatility=0.25, drift=0.07)
    GBM(spot=100.0, volatility=0.25, drift=0.07, dividend=0.0)
    """

    spot: float
    volatility: float
    drift: float | None = None
    dividend: float = 0.0

    def __post_init__(self) -> None:
        _clean_growth(self)
        fields.store(self, volatility=_volatility("volatility", self.volatility, _VOLATILITY_LIMIT))


@dataclass(frozen=True)
class Heston:
    """An asset with the stochastic variance v of Heston (1993).

    dS / S = (drift - dividend) dt + sqrt(v) dW and
    dv = mean_reversion (long_variance - v) dt + vol_of_vol sqrt(v) dB, with the same variance
    process in the real and the risk-neutral world. The Feller condition need not hold.

    Parameters
    ----------
    spot, drift, dividend : float
        As for `GBM`.
    variance, long_variance : float
        Today's variance and its long-run mean: 0.04 is a volatility of 20%.
    mean_reversion, vol_of_vol : float
        As in the formula. Either may be zero.
    spot_vol_correlation : float
        The correlation of W and B.

    Examples
    --------
    >>> import nestpy
    >>> nestpy.Heston(spot=205, variance=0.04, mean_reversion=1.5, long_variance=0.05,
    ...               vol_of_vol=0.6, spot_vol_correlation=-0.7).variance
    0.04
    """

    spot: float
    variance: float
    mean_reversion: float
    long_variance: float
    vol_of_vol: float
    spot_vol_correlation: float
    drift: float | None = None
    dividend: float = 0.0

    def __post_init__(self) -> None:
        _clean_growth(self)
        correlation = fields.finite("spot_vol_correlation", self.spot_vol_correlation)
        if abs(correlation) > 1:
            raise FieldError("spot_vol_correlation", f"must be from -1 to 1, not {correlation:g}")
        fields.store(
            self,
            variance=_volatility("variance", self.variance, 4.0),
            long_variance=_volatility("long_variance", self.long_variance, 4.0),
            mean_reversion=fields.non_negative("mean_reversion", self.mean_reversion),
            vol_of_vol=_volatility("vol_of_vol", self.vol_of_vol, 10.0),
            spot_vol_correlation=correlation,
        )


@dataclass(frozen=True, eq=False)
class Market:
    """A flat interest rate and a set of correlated assets.

    Parameters
    ----------
    rate : float
        Yearly and continuously compounded. It may be zero or negative.
    assets : mapping of str to GBM or Heston
        The assets by name.
    correlation : None, float, array_like or DataFrame
        The correlation of the Brownian motions that drive the prices: none, one number for
        every pair, or a matrix in the order of `assets`. A DataFrame is matched by its labels.
        It is kept as a matrix. One that is invalid only through rounding is made valid.

    Examples
    --------
    >>> import nestpy
    >>> assets = {"ACME": nestpy.GBM(100, 0.25), "BOLT": nestpy.GBM(48.5, 0.35)}
    >>> nestpy.Market(rate=0.04, assets=assets, correlation=0.5).correlation
    array([[1. , 0.5],
           [0.5, 1. ]])
    """

    rate: float
    assets: Mapping[str, GBM | Heston]
    correlation: Any = None

    def __post_init__(self) -> None:
        rate = fields.fraction("rate", self.rate, 1.0)
        if not isinstance(self.assets, Mapping):
            raise TypeError("assets must be a dict of names to GBM or Heston objects")
        names = fields.names("assets", list(self.assets))
        for name, asset in self.assets.items():
            if not isinstance(asset, GBM | Heston):
                raise TypeError(f"assets[{name!r}] must be a GBM or a Heston, not {asset!r}")
            check_additions(asset, "write its paths as a nestpy.Model")
        matrix = checked_correlation(self.correlation, names)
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
