"""Each position's loss in particular scenarios: those of a history, or named stresses."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from nestpy._base import checks, fields
from nestpy._engine.run import Run
from nestpy._engine.seeds import Seed
from nestpy._files.factors import hazard_move, is_share, volatility_factors
from nestpy._files.history import History, Moves
from nestpy._files.problems import suggestion
from nestpy._market.market import Market
from nestpy._market.stretch import Factor
from nestpy._portfolio.sampler import BookSampler
from nestpy._portfolio.valuation import Valuation
from nestpy._sampling.sampler import Batch
from nestpy.instruments._instrument import underlyings_of

_DRAWN = 2000  # Scenarios, where there is no history.
_TABLE_VALUES = 1 << 21
_LARGEST_SHIFT = 0.2  # Of a rate or a spread. More is surely in per cent.
_LARGEST_RISE = 5.0


class Stress(NamedTuple):
    """A stress's loss, its standard error, and each position's part."""

    value: float
    standard_error: float
    positions: np.ndarray


class ByScenario:
    """A part of `Portfolio`."""

    def scenario_losses(self: Any, *, budget: float | None = None, **options: Any) -> Any:
        """A DataFrame of the loss by scenario and position: a history's, or else 2,000 drawn.

        ``budget`` and the other keywords are those of `expected_shortfall`.

        Examples
        --------
        >>> import nestpy
        >>> row = {"symbol": ["ACME"], "quantity": [10]}
        >>> book = nestpy.Portfolio.from_frame(row, None, "1d", history="examples/prices", rate=0)
        >>> list(book.scenario_losses())
        ['ACME']
        """
        pandas = checks.optional_module("pandas", "scenario_losses")
        dates = pandas.to_datetime(self.history.dates) if self.history else None
        ids = [position.id or str(k) for k, position in enumerate(self.positions)]
        return pandas.DataFrame(self._position_losses(budget, **options)[0], dates, ids)

    def stress(
        self: Any, stresses: Mapping[str, Mapping[str, float]] | None = None, **options: Any
    ) -> dict[str, Stress]:
        """The loss over the horizon under each named stress, by default the market file's.

        A stress moves assets by name, ``"prices"``, ``"vol"``, ``"NAME.vol"`` and ``"rate"``; see
        docs/histories.md. The keywords are those of `scenario_losses`. Each result has a
        ``value``, a ``standard_error``, and the part of each of the ``positions``.

        Examples
        --------
        >>> import nestpy
        >>> market = nestpy.Market(0.0, {"ACME": nestpy.GBM(100, volatility=0.2)})
        >>> share = nestpy.Position(nestpy.instruments.Stock("ACME"))
        >>> book = nestpy.Portfolio([share], market, horizon=0.1)
        >>> round(book.stress({"crash": {"ACME": -0.2}})["crash"].value, 6)
        20.0
        """
        if not (stresses := stresses or self._table.market.stresses):
            raise ValueError(
                'Give stresses, as in {"crash": {"prices": -0.2}}, or in the market file.'
            )
        moves = stress_moves(stresses, self.market, self._held, self.horizon)
        stressed = self._part(range(len(self.positions)), returns=None, history=moves)
        found = zip(stresses, *stressed._position_losses(**options), strict=True)
        return {n: Stress(math.fsum(own), float(error), own) for n, own, error in found}

    def _position_losses(
        self: Any, budget: float | None = None, rng: Seed = None, **options: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        budget = self._default_budget() if budget is None else checks.whole("budget", budget)
        with Run(self._sampler_to_calibrate(), budget, rng=rng, **options) as run:
            return position_losses(run, self._valuation(run))


def moves_for(book: Any) -> Moves:
    """A book's ``history`` as moves. They are kept as they are, so that its parts share them."""
    moves = book.history
    if book.returns is not None:
        raise ValueError("Give returns or a history, not both.")
    if not isinstance(moves, Moves):
        history = moves if isinstance(moves, History) else History(moves)
        moves = history._moves(book.market, book._held, book.horizon)
        has_yields = any(factor[:1] == ("rate",) for factor in moves.factors)
        if not has_yields and not all(underlyings_of(p.instrument) for p in book.positions):
            checks.warn("The history has no yields, so the rate does not move. Add par yields.")
        if (today := book._table.market.date) and str(today) < moves.dates[-1]:
            checks.warn(
                f"Today is {today}, but the scenarios run to {moves.dates[-1]}. For the risk as "
                f"it was known then, end the history there: --end {today} (end=)."
            )
    if moves.horizon != book.horizon or not moves.factors.keys() >= set(book._held):
        raise ValueError("These moves are another book's. Give the History itself.")
    return moves


def position_losses(run: Run, today: Valuation) -> tuple[np.ndarray, np.ndarray]:
    """The losses ``[scenario, position]``, and the standard error of each scenario's total."""
    sampler: BookSampler = run.sampler
    batch = sampler.gather(*sampler.source.subset(run.key(), sampler.source.size or _DRAWN), 0)
    run.require(len(batch) * (1 if sampler.noise_free else 2), "each scenario's loss")
    most = max(min(_TABLE_VALUES // sampler.book.size, sampler.chunk), 2)
    count = 1 if sampler.noise_free else min(run.remaining // len(batch), most)
    step, key = max(most // count, 1), run.key()
    parts = (slice(first, first + step) for first in range(0, len(batch), step))
    jobs = ((Batch(batch.values[part], batch.ids[part], key), count) for part in parts)
    losses, variances = map(np.concatenate, zip(*run.map(_moments, jobs), strict=True))
    return losses + today.values, np.sqrt(variances + today.error**2)


def _moments(sampler: BookSampler, batch: Batch, count: int) -> tuple[np.ndarray, np.ndarray]:
    samples = sampler.apart(batch, count).reshape(-1, len(batch), count)
    if not (finite := np.isfinite(samples).all(axis=(0, 2))).all():
        sampler.blame(batch.take(np.flatnonzero(~finite)[:1]), count)
    return samples.mean(axis=2).T, samples.sum(axis=0).var(axis=1) / max(count - 1, 1)


def stress_moves(
    stresses: Mapping[str, Mapping[str, float]], market: Market, held: Sequence[str], horizon: float
) -> Moves:
    """A scenario for each stress. An asset's own entry overrides one for them all."""
    shares, size = [name for name in held if is_share(market.assets[name])], len(stresses)
    general = {"prices": shares, "vol": shares, "rate": []}
    known = general | {n + end: [n] * (n in held) for n in market.assets for end in ("", ".vol")}
    factors: dict[Factor, np.ndarray] = {name: np.zeros(size) for name in held}
    for row, (stress, entries) in enumerate(stresses.items()):
        for key in sorted(entries, key=lambda key: key not in general):
            where = f"stress {stress!r}, {key!r},"
            if key not in known:
                raise ValueError(f"{where} is unknown; {suggestion(key, known)}")
            move = fields.finite(where, entries[key])
            is_spread = key in market.assets and not hasattr(market.assets[key], "spot")
            absolute = is_spread or (key == "rate" and key not in market.assets)
            if not (abs(move) < _LARGEST_SHIFT if absolute else -1 < move < _LARGEST_RISE):
                raise ValueError(f"{where} is {move:g}; write 0.01 for 1%, and more than -1.")
            move = move if absolute else math.log1p(move)
            moved: Sequence[Factor] = known[key]
            if key not in market.assets and key != "prices":
                moved = [("rate", 0.0)] if absolute else volatility_factors(market, known[key])
            for factor in moved:
                column = factors.setdefault(factor, np.zeros(size))
                column[row] = hazard_move(market, key, move) if is_spread else move
    factors = factors or {("rate", 0.0): np.zeros(size)}
    return Moves(horizon, factors, list(stresses), list(stresses), None, [], [])
