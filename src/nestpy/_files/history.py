"""Series aligned on their dates: as moves over a horizon, or as an estimate of the market."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nestpy._base import checks, fields
from nestpy._files import history_doubts, times
from nestpy._files.context import AssetNames, Conventions
from nestpy._files.factors import hazard_move, is_share, quote_of, volatility_factors
from nestpy._files.market import write_market
from nestpy._files.problems import FileError, Unreadable, folded, keyword
from nestpy._files.series import TENOR, read_series
from nestpy._files.text import FilePath
from nestpy._market.market import Market
from nestpy._market.processes import FX, GBM, ZeroCurve
from nestpy._market.stretch import Factor

_DAYS_A_YEAR = 252
_LONGEST_CLOSURE = 11  # Calendar days. The Lunar New Year closes some exchanges for so long.
_QUOTED = 0.95  # Of the curve's dates. A tenor with fewer is left out, as it would cost the rest.
_MARKET_VOLATILITY = ("vix", "vixhistory", "vixdaily", "vixcls")


@dataclass(frozen=True, eq=False)
class Moves:
    """Each factor's move from ``starts`` to ``dates``, and the dates that had to be left out."""

    horizon: float
    factors: dict[Factor, np.ndarray]
    starts: list[str]
    dates: list[str]
    weights: np.ndarray | None
    lost: list[str]
    notes: list[str]


class History:
    """Daily prices, exchange rates, yields and implied volatilities; see docs/histories.md.

    Parameters
    ----------
    source : path, DataFrame, or a list or dict of them
        Files or folders. A dict's key names a series, in place of its file's name.
    start, end : date or str, optional
        The window from which moves, volatilities and correlation are taken.
    decay : float, optional
        Each day's weight over the next one's, such as 0.99 (Boudoukh, Richardson and Whitelaw).
    currency : str
        The book's, into which the ECB's rates are converted.
    columns : dict, optional
        The titles of a file's ``date`` and ``close``, where they are not the usual ones.
    decimal, day_first, encoding : optional
        As for `Portfolio.read`.

    Attributes
    ----------
    levels : DataFrame
        Every series, by date. A gap is NaN.

    Examples
    --------
    >>> import nestpy
    >>> history = nestpy.History("examples/prices", start="2026-01-01")
    >>> list(history.market(rate=0.04, assets=["ACME", "BOLT"]).assets)
    ['ACME', 'BOLT']
    """

    def __init__(
        self,
        source: Any,
        *,
        start: Any = None,
        end: Any = None,
        decay: float | None = None,
        currency: str = "USD",
        columns: Mapping[str, str] | None = None,
        decimal: str | None = None,
        day_first: bool | None = None,
        encoding: str | None = None,
    ) -> None:
        pandas = checks.optional_module("pandas", "A history")
        self._day_first, self.currency, self._notes = day_first, currency.upper(), list[str]()
        self._window = slice(self._day("start", start), self._day("end", end))
        self._decay = None if decay is None else fields.positive("decay", decay)
        if (self._decay or 0) > 1:
            raise ValueError(f"decay must be at most 1, such as 0.99, not {decay}.")
        rules, parts = Conventions(decimal, day_first, encoding, columns), dict[str, list[Any]]()
        found, self._currencies = read_series(source, rules, self.currency, self._notes)
        for name, *pair in found:
            if tenor := TENOR.fullmatch(folded(name)):
                name = tenor[1] + tenor[2]
            parts.setdefault(name, []).append(pandas.concat(pair, axis=1, ignore_index=True))
        joined = {name: _without_repeats(name, pandas.concat(own)) for name, own in parts.items()}
        if not any(map(len, joined.values())):
            raise FileError("The history has no numbers. Give a file with dates and prices.")
        self.levels, self._spots = (
            pandas.DataFrame({name: own[k] for name, own in joined.items()}).sort_index()
            for k in (0, 1)
        )
        self._names = AssetNames(self.levels, "history")

    def __repr__(self) -> str:
        first, last = _written(self.levels.index[[0, -1]])
        return f"<History of {self.levels.shape[1]} series, {first} to {last}>"

    def market(self, rate: Any = None, assets: Sequence[str] | None = None) -> Market:
        """The last spots, with the volatilities and correlation of the window's daily log returns.

        Parameters
        ----------
        rate : float or Rate, optional
            By default, the last curve of the history's par yields.
        assets : sequence of str, optional
            By default, every price. Only the dates that they all have are used.
        """
        return self._estimate(rate, self._chosen(assets), None)[0]

    def save_market(
        self, path: FilePath, rate: Any = None, assets: Sequence[str] | None = None
    ) -> None:
        """Write `market`, with the date of its spots, as a market file."""
        write_market(path, *self._estimate(rate, self._chosen(assets), None)[:2])

    def _chosen(self, assets: Sequence[str] | None) -> dict[str, str | None]:
        prices = (n for n in self.levels if not (TENOR.fullmatch(n) or _is_volatility(n)))
        return dict.fromkeys(prices if assets is None else fields.names("assets", assets))

    def _estimate(
        self, rate: Any, currencies: Mapping[str, str | None], today: Any
    ) -> tuple[Market, Any, str]:
        """The market of these assets by ``today``, the day of its spots, and how it was made."""
        names = list(dict.fromkeys([*currencies, *filter(None, currencies.values())]))
        prices, tenors = list(map(self._find, names)), self._tenors([])
        if rate is None and not tenors:
            raise ValueError("The rate is needed. Give --rate (rate=), a market, or par yields.")
        if not (prices or tenors):
            raise ValueError(
                "The book names no asset, and the history no yields. Give the assets' column, as "
                "--columns symbol=TITLE, or par yields under titles such as '10 Yr'."
            )
        needed, until = prices + list(tenors), self._day("date", today)
        table = self._aligned(needed, prices, until)[0]
        spots = self._spots[needed].loc[:until].dropna().iloc[-1]
        returns = np.log(table[prices]).diff()[_days_apart(table) <= _LONGEST_CLOSURE].to_numpy()
        if len(returns) < 3:
            raise ValueError(f"The history has {len(table)} dates for {names}. Give a longer one.")
        covariance = np.atleast_2d(np.cov(returns.T, aweights=self._weights(len(returns))))
        daily = np.sqrt(np.diag(covariance))
        scale = np.where(daily > 0, daily, 1.0)
        correlation = np.clip(covariance / np.outer(scale, scale), -1, 1)
        np.fill_diagonal(correlation, 1.0)
        assets: dict[str, Any] = {}
        for name, series, spread in zip(names, prices, daily.tolist(), strict=False):
            terms = float(spots[series]), spread * math.sqrt(_DAYS_A_YEAR)
            is_currency = name in self._currencies or name in currencies.values()
            assets[name] = (
                FX(*terms, 0.0) if is_currency else GBM(*terms, currency=currencies[name])
            )
        day, source = spots.name.date(), "the rate as given"
        if rate is None:
            rate, source = _curve(tenors, spots), "the curve from that day's par yields"
        note = (
            f"No market was given: spots are those of {day}, volatilities and correlation those of "
            f"{len(returns):,} daily returns, and {source}. Dividends and foreign rates are zero."
        )
        if exchanges := [name for name, asset in assets.items() if isinstance(asset, FX)]:
            note += f" Read as currencies, in {self.currency}: {', '.join(exchanges)}."
        return Market(rate, assets, correlation if assets else None), day, note

    def _moves(self, market: Market, held: Sequence[str], horizon: float) -> Moves:
        notes, days = list(dict.fromkeys(self._notes)), round(horizon * _DAYS_A_YEAR)
        if days < 1:
            raise ValueError("A history has daily moves. Give a horizon of 1d or more.")
        series: dict[Factor, str] = {}
        overall = next((n for n in self.levels if keyword(n) in _MARKET_VOLATILITY), None)
        for name in held:
            asset = market.assets[name]
            series[name] = self._find(name)
            own = self._names.match(f"{name}.vol")
            implied = own or (overall if is_share(asset) else None)
            if implied and volatility_factors(market, [name]):
                series["volatility", name] = implied
        spreads = [name for name in held if not hasattr(market.assets[name], "spot")]
        prices = [series[name] for name in held if name not in spreads]
        tenors = self._tenors(notes)
        needed = list(dict.fromkeys([*series.values(), *tenors]))
        if not needed:
            raise ValueError("The history has nothing that moves this book. Add par yields.")
        table, lost = self._aligned(needed, list(series.values()), None)
        history_doubts.warn_of_splits(table[prices])
        for name in held:
            if quote := quote_of(market.assets[name]):
                history_doubts.warn_of_unit(name, table[series[name]], *quote)
        levels = {factor: np.log(table[name].to_numpy()) for factor, name in series.items()}
        levels |= {name: table[series[name]].to_numpy() / 1e4 for name in spreads}
        notes += ["Spreads, in basis points, move by their absolute changes."] * bool(spreads)
        if tenors:
            curves = np.array([_curve(tenors, row).rates for _, row in table.iterrows()])
            levels |= {("rate", time): curves[:, k] for k, time in enumerate(tenors.values())}
            span = " to ".join(dict.fromkeys([next(iter(tenors)), next(reversed(tenors))]))
            notes.append(f"Par yields of {span}, in per cent, move the book's own curve.")
        if implied_by := {n: None for f, n in series.items() if f[:1] == ("volatility",)}:
            notes.append(f"Implied volatilities move in proportion to {', '.join(implied_by)}.")
        gaps = np.cumsum(_days_apart(table) > _LONGEST_CLOSURE)
        whole, dates = gaps[days:] == gaps[:-days], np.array(_written(table.index))
        if not whole.any():
            raise ValueError(
                f"The {len(table)} dates that the series share hold no move of {days} days. Give "
                "a longer window or history, with a row for each trading day."
            )
        starts, ends = dates[:-days][whole].tolist(), dates[days:][whole].tolist()
        if not whole.all():
            checks.warn(
                f"{np.sum(~whole):,} moves are left out, as they cross a gap of over "
                f"{_LONGEST_CLOSURE} days, first the one before {dates[np.argmax(gaps > 0)]}."
            )
        weights = self._weights(len(whole))
        weights = None if weights is None else weights[whole] / weights[whole].sum()
        used = f"{len(ends):,} scenarios: overlapping {days}-day moves, {starts[0]} to {ends[-1]}"
        notes.insert(
            0, used + (f", with weights that decay by {self._decay}." if self._decay else ".")
        )
        if len(lost):
            notes.insert(1, self._lost_note(lost))
        factors = {factor: (own[days:] - own[:-days])[whole] for factor, own in levels.items()}
        factors |= {name: hazard_move(market, name, factors[name]) for name in spreads}
        return Moves(horizon, factors, starts, ends, weights, _written(lost.index), notes)

    def _aligned(self, needed: list[str], positive: list[str], until: Any) -> tuple[Any, Any]:
        """The window's dates that have every series, and those that have only some."""
        table = self.levels[needed].loc[self._window].loc[:until].dropna(how="all")
        for name in positive:
            if (wrong := table[name] <= 0).any():
                raise ValueError(
                    f"The history of {name!r} has {table[name][wrong].iloc[0]:g} on "
                    f"{wrong.idxmax().date()}. Give prices above zero, not returns, or a blank."
                )
        whole = table.notna().all(axis=1)
        if not whole.any():
            dates = {name: _written(self.levels[name].dropna().index) for name in needed[:8]}
            spans = (f"{n} {d[0]} to {d[-1]}" if d else f"{n} none" for n, d in dates.items())
            raise ValueError(f"The series share no date in the window: {', '.join(spans)}.")
        if len(table) > 3 and np.median(_days_apart(table)[1:]) > 4:
            raise ValueError("The history is not daily. Give a row for each trading day.")
        steps = _days_apart(table[whole])
        history_doubts.warn_of_spacing(steps[steps <= _LONGEST_CLOSURE])
        return table[whole], table[~whole]

    def _lost_note(self, lost: Any) -> str:
        dates, missing = _written(lost.index), lost.isna().sum().sort_values(ascending=False)
        shown = dates if len(dates) <= 8 else [*dates[:6], "...", dates[-1]]
        named = ["the yields" if TENOR.fullmatch(n) else n for n in missing[missing > 0].index]
        return (
            f"{len(dates):,} date{'s' * (len(dates) > 1)} lost, for want of "
            f"{', '.join(list(dict.fromkeys(named))[:5])}: {', '.join(shown)}."
        )

    def _tenors(self, notes: list[str]) -> dict[str, float]:
        """The par yields' names and years, in order."""
        found = {n: times.horizon(n) for n in self.levels if TENOR.fullmatch(n)}
        counts = self.levels[list(found)].loc[self._window].count()
        if sparse := [name for name in found if counts[name] < _QUOTED * counts.max()]:
            notes.append(f"The yields of {', '.join(sparse)} are left out, as they have gaps.")
        if found and self.levels[list(found)].abs().max(axis=None) < 0.2:
            checks.warn("Every yield is below 0.2, but is read in per cent. Write 4.5 for 4.5%.")
        return {
            name: found[name] for name in sorted(found, key=found.__getitem__) if name not in sparse
        }

    def _weights(self, size: int) -> np.ndarray | None:
        return None if self._decay is None else self._decay ** np.arange(size - 1.0, -1, -1)

    def _find(self, name: str) -> str:
        if TENOR.fullmatch(folded(name)):
            raise ValueError(f"{name!r} is read as a yield's tenor. Give the asset another name.")
        try:
            return self._names.find(name)
        except Unreadable as error:
            raise ValueError(f"{error}.") from None

    def _day(self, what: str, day: Any) -> Any:
        try:
            return None if day is None else str(times.valuation_date(day, self._day_first))
        except Unreadable as error:
            raise ValueError(f"{what} {error}.") from None


def _is_volatility(name: str) -> bool:
    return keyword(name) in _MARKET_VOLATILITY or folded(name).endswith(".vol")


def _written(dates: Any) -> list[str]:
    return dates.strftime("%Y-%m-%d").tolist()


def _days_apart(table: Any) -> np.ndarray:
    return table.index.to_series().diff().dt.days.to_numpy()


def _curve(tenors: Mapping[str, float], yields: Any) -> ZeroCurve:
    return ZeroCurve.from_par_yields(list(tenors.values()), [yields[name] / 100 for name in tenors])


def _without_repeats(name: str, rows: Any) -> Any:
    """Files may overlap, as long as they agree."""
    rows = rows.dropna(how="all")
    if rows.index.is_unique:
        return rows
    by_date = rows.groupby(level=0)
    if (differ := by_date[0].nunique() > 1).any():
        raise FileError(
            f"The history has two values of {name!r} on {differ.idxmax().date()}. Keep one row "
            "for each day, and one file for each name."
        )
    return by_date.first()
