"""A book's value at one time, as a function of the scenario."""

import math
from collections.abc import Container, Sequence

import numpy as np

from nestcore.book import records
from nestcore.book.formulas import add_terms
from nestpy._base import checks
from nestpy._portfolio.columns import Column
from nestpy._portfolio.custom import CustomPayoff
from nestpy._portfolio.decomposition import Viewpoint, lacks_variance, split
from nestpy._portfolio.formulas import Term
from nestpy._portfolio.inner import InnerStage, Simulation, columns_of
from nestpy._portfolio.outer import OuterStage
from nestpy.instruments import PathPayoff
from nestpy.instruments._position import Position, label_of

# A scenario row holds the known part of the value, the proxy for the rest, then the state.
KNOWN, PROXY, FIRST_STATE = range(3)

_TERM_COST = 3.0
_STATE_BYTES = 1 << 20


def _warn_of_heavy_tails(
    positions: Sequence[Position], simulations: Sequence[Simulation], view: Viewpoint
) -> None:
    if heavy := [each.position for each in simulations if lacks_variance(each.leg, view)]:
        others = f" and {len(heavy) - 1} more" if len(heavy) > 1 else ""
        checks.warn(
            f"The price under {label_of(positions[heavy[0]], heavy[0])}{others} has an infinite or "
            "enormous variance by maturity. Unless the payoff is capped, its simulated value may "
            "be too low by far more than the standard error. Check the asset's volatility, "
            "vol_of_vol and spot_vol_correlation, or write the position with puts and forwards."
        )


class BookValue:
    """Splits the positions' values, discounted to today and multiplied by `scale`, in two.

    The known part is position 0 of Gordy and Juneja: closed forms and cashflows already fixed.
    The rest is `simulations`.
    """

    def __init__(
        self,
        positions: Sequence[Position],
        view: Viewpoint,
        scale: float = 1.0,
        skip: Container[int] = (),
    ) -> None:
        self.view, self.size = view, len(positions)
        self.simulations: list[Simulation] = []
        self._settled: list[tuple[int, CustomPayoff, float]] = []
        known: list[tuple[int, float, Term]] = []
        guesses: list[tuple[int, float, Term]] = []
        for index, position in enumerate(positions):
            parts = split(position.instrument, view)
            discount = math.exp(-view.market.rate * parts.maturity)
            weight, custom = scale * position.quantity * parts.unit * discount, None
            if weight == 0 or index in skip:
                continue
            known += [(index, weight, term) for term in parts.known]
            guesses += [(len(self.simulations), weight, term) for term in parts.guess]
            if isinstance(position.instrument, PathPayoff):
                custom = CustomPayoff.seen_from(
                    view, position.instrument, label_of(position, index)
                )
            if parts.leg:
                self.simulations.append(Simulation(index, parts.leg, weight, custom))
            elif custom:
                self._settled.append((index, custom, weight))

        _warn_of_heavy_tails(positions, self.simulations, view)
        self.has_custom = bool(self._settled) or any(each.custom for each in self.simulations)
        self.inputs = [columns_of(simulation, view) for simulation in self.simulations]
        kept = list(dict.fromkeys(column for own in self.inputs for column in own))
        self.place = {column: FIRST_STATE + k for k, column in enumerate(kept)}
        wanted: list[Column] = [c for _, _, t in known + guesses for c in (t.u, t.w, t.gate.column)]
        wanted += [column for _, custom, _ in self._settled for column in custom.past]
        self.outer = OuterStage(view.market, view.time, kept + wanted)
        self.kept_rows = np.array([self.outer.row[column] for column in kept], np.int64)
        self.known_terms, self.guess_terms = self._table(known), self._table(guesses)
        self._pooled_terms = self.known_terms.copy()
        self._pooled_terms["target"] = 0

    @property
    def width(self) -> int:
        return FIRST_STATE + len(self.kept_rows)

    @property
    def cost(self) -> float:
        """Modelled nanoseconds for one scenario."""
        terms = len(self.known_terms) + len(self.guess_terms)
        return self.outer.cost + _TERM_COST * terms + 3.0 * self.width

    def batches(self, count: int) -> list[slice]:
        """Runs of scenarios whose state stays in cache."""
        lanes = min(max(_STATE_BYTES // (8 * self.outer.size), 128), 4096) // 32 * 32
        return [slice(first, min(first + lanes, count)) for first in range(0, count, lanes)]

    def inner(self, shared: bool) -> InnerStage:
        return InnerStage(self.simulations, self.view, self.place, shared)

    def known(self, state: np.ndarray, by_position: bool = False) -> np.ndarray:
        """The known part, with a lane for each scenario, in one row or one for each position."""
        out = np.zeros((self.size if by_position else 1, state.shape[1]))
        add_terms(self.known_terms if by_position else self._pooled_terms, state, out)
        for index, custom, weight in self._settled:
            past = state[[self.outer.row[column] for column in custom.past]]
            out[index if by_position else 0] += weight * custom(past)
        return out

    def _table(self, entries: list[tuple[int, float, Term]]) -> np.ndarray:
        row = self.outer.row
        return np.array(
            [
                (
                    target, row[term.u], row[term.w], row[term.gate.column],
                    weight * term.coefficient, *term.exponent.tolist(), *term.argument.tolist(),
                    term.gate.side, term.gate.level,
                )
                for target, weight, term in entries
            ],
            records.TERM,
        )  # fmt: skip
