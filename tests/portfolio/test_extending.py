"""A user's instruments, processes and rates, and the arithmetic that they are written in."""

import math
import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from books import one_asset
from scipy import special, stats

import nestpy
from nestcore.book import operations
from nestpy import GBM, Market, Portfolio, Position
from nestpy._tracing.graph import Graph
from nestpy._tracing.program import Program
from nestpy._tracing.values import Traced, argument
from nestpy.extending import Fraction, Instrument, Process, Rate, Times
from nestpy.instruments import Barrier, European, Forward

RULES = [
    lambda a, b: a + 2 * b - 1,
    lambda a, b: (3 - a) * b / 2,
    lambda a, b: a / (1 + b**2),
    lambda a, b: np.maximum(a, b) - np.minimum(0.3, b),
    lambda a, b: np.where((a > b) | ~(b <= 0.5), a, -b),
    lambda a, b: np.exp(np.clip(a, -2, 2)) + np.log(1 + abs(b)),
    lambda a, b: np.sqrt(a * a + 1) * special.ndtr(b),
    lambda a, b: np.interp(a, [-1, 0, 0.1, 2], [3, 1, 2, 0]) + np.tanh(b),
]


@pytest.mark.parametrize("seed", range(10))
def test_recorded_arithmetic_is_numpys(seed):
    rng, graph = np.random.default_rng(seed), Graph()
    size = int(rng.integers(1, 700))
    source = rng.standard_normal((size, 3))
    arrays = list(source.T)
    traced = [Traced(graph, graph.add(operations.LOAD, (), k)) for k in range(3)]
    for _ in range(25):
        rule, (i, j) = RULES[rng.integers(len(RULES))], rng.choice(len(arrays), 2, replace=False)
        arrays.append(rule(arrays[i], arrays[j]))
        traced.append(rule(traced[i], traced[j]))
    results, lanes = [argument(value) for value in traced[-6:]], np.arange(size)
    out = np.zeros((6, size))
    program = pickle.loads(pickle.dumps(Program(graph, [results[:4], results[4:]])))
    program.add_to(out, np.arange(6), source, (lanes, lanes, 0 * lanes, 0 * lanes + 1))
    assert out == pytest.approx(np.array(arrays[-6:]), rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(
    "rule",
    [
        lambda a, b: np.clip(a, None, b) + np.clip(a, 0, None) + np.clip(b, a_min=-1, a_max=a),
        lambda a, b: a.clip(-1, 1) + b.clip(max=0),
        lambda a, b: np.select([a > 1, np.False_, a > b], [b, 5, 2], default=-a),
        lambda a, b: np.select([a > 1, a > 0], [2, 1]),
        lambda a, b: a // 0.3 + a % b + 2 // b + 2 % a,
        lambda a, b: np.round(a, 2) + np.round(b) + np.round(100 * a, decimals=-1),
        lambda a, b: (a > b).astype(float) + (3 * a).astype(int) + a.clip(0).astype(bool),
        lambda a, b: np.where((a > 0) ^ (b > 0), 1, 2) * (np.True_ ^ np.invert(a > b)),
        lambda a, b: np.where(~(np.False_ & (a > 0)) & ~((b > 0) & False), a, b),
        lambda a, b: np.zeros_like(a) + np.ones_like(a) * b + np.full_like(a, 3),
        lambda a, b: np.where(~np.zeros_like(a, dtype=bool) & (a > 0), a, b),
    ],
)
def test_a_common_idiom_gives_what_numpy_does(rule):
    source, graph, lanes = np.random.default_rng(0).normal(size=(99, 2)), Graph(), np.arange(99)
    traced = rule(*(Traced(graph, graph.add(operations.LOAD, (), k)) for k in range(2)))
    out, requests = np.zeros((1, 99)), (lanes, lanes, 0 * lanes, 0 * lanes + 1)
    Program(graph, [[argument(traced)]]).add_to(out, np.arange(1), source, requests)
    assert out[0] == pytest.approx(rule(*source.T))


@pytest.mark.parametrize(
    ("slip", "advice"),
    [
        (lambda a: np.max([a, 2 * a], axis=0), r"reduce\(np.maximum"),
        (stats.norm.cdf, "ndtr"),
        (math.exp, "np.exp"),
        (list, "yield time, amount"),
        (lambda a: np.zeros(()).__iadd__(a), r"x = x \+ y"),
    ],
)
def test_a_refusal_says_what_to_write(slip, advice):
    graph = Graph()
    with pytest.raises(TypeError, match=advice):
        slip(Traced(graph, graph.add(operations.LOAD, (), 0)))


@dataclass(frozen=True)
class DigitalStrip(Instrument):
    underlying: str
    level: float
    amount: Fraction
    dates: Times

    def cashflows(self, paths):
        for time in self.dates:
            yield time, self.amount * (paths.price(self.underlying, time) > self.level)


@dataclass(frozen=True)
class Steady(Process):
    spot: float
    width: float

    def step(self, state, step):
        variance = self.width**2 * step.length
        move = step.growth(None) - variance / 2 + variance**0.5 * step.shocks[0]
        return {"log_return": state["log_return"] + move}


@dataclass(frozen=True)
class Wandering(Rate):
    """A short rate that is a Brownian motion."""

    level: float
    width: float
    factors = 1

    def start(self):
        return {"log_discount": 0.0, "short": self.level}

    def step(self, state, step):
        move = self.width * step.length**0.5 * step.shocks[0]
        rest = self.width * (step.length**3 / 12) ** 0.5 * step.normal()
        interest = (state["short"] + move / 2) * step.length + rest
        return {"log_discount": state["log_discount"] - interest, "short": state["short"] + move}

    def bond(self, state, time, maturity):
        left = maturity - time
        return np.exp(self.width**2 * left**3 / 6 - state["short"] * left)


def assert_no_mean_loss(book):
    losses = nestpy.simulate(book, scenarios=40_000, inner=1, rng=1, workers=1).mean
    assert abs(losses.mean()) < 4 * math.hypot(stats.sem(losses), book.present_value_error)


def test_both_are_read_from_files_and_priced(tmp_path):
    (tmp_path / "m.toml").write_text('rate=0.1\n[assets.A]\nmodel="steady"\nspot=100\nwidth="30%"')
    (tmp_path / "b.csv").write_text(
        "instrument,underlying,quantity,level,amount,dates\nDigital Strip,A,100,95,4%,1m|6m|1y"
    )
    book = Portfolio.read(tmp_path / "b.csv", tmp_path / "m.toml", 0.25)
    times = np.array([1 / 12, 0.5, 1])
    chances = special.ndtr((math.log(100 / 95) + 0.055 * times) / (0.3 * times**0.5))
    truth = 4 * chances @ np.exp(-0.1 * times)
    assert book.present_value == pytest.approx(truth, abs=4 * book.present_value_error)
    assert_no_mean_loss(book)


def test_an_instruments_column_is_ignored_in_a_table_without_it():
    frame = {"instrument": ["stock"], "underlying": ["A"], "quantity": [1], "level": [3]}
    book = Portfolio.from_frame(frame, Market(0.0, {"A": GBM(1, 0.2)}), 0.1)
    assert book.ignored_columns == ("level",)


def test_a_random_rate_discounts_and_drives_each_path():
    market = Market(Wandering(0.05, 0.04), {"A": GBM(100, 0.1)})
    book = Portfolio([Position(European("A", "call", 120, 4))], market, 0.5)
    bond, spread = math.exp(0.04**2 * 64 / 6 - 0.2), (0.04 + 0.04**2 * 64 / 3) ** 0.5
    score = math.log(100 / (120 * bond)) / spread + spread / 2
    truth = 100 * special.ndtr(score) - 120 * bond * special.ndtr(score - spread)
    assert book.present_value == pytest.approx(truth, abs=4 * book.present_value_error)
    assert_no_mean_loss(Portfolio([*book.positions, Position(Forward("A", 90, 3))], market, 0.5))


def test_new_cashflows_do_not_inherit_a_formula():
    class Doubled(European):
        def cashflows(self, paths):
            yield from ((time, 2 * amount) for time, amount in super().cashflows(paths))

    own, plain = (one_asset(k("A", "put", 9, 1), GBM(9, 0.2), 0, 0.1) for k in (Doubled, European))
    assert own.present_value == pytest.approx(
        2 * plain.present_value, abs=4 * own.present_value_error
    )


@pytest.mark.parametrize(
    ("flows", "error", "message"),
    [
        (lambda p: [(1, max(p.price("A", 1), 0))], TypeError, "np.maximum"),
        (lambda p: [(1, 1.0), (0.5, 1.0)], ValueError, "in order of time"),
        (lambda p: [(0.05, p.price("A", 1))], ValueError, "after the time at which it is paid"),
        (lambda p: [(0.5, p.price("A", 1))], ValueError, "after the time at which it is paid"),
        (lambda p: [(1, np.log(p.price("A", 1) - 100))], ValueError, r"positions\[0\].* finite"),
        (lambda p: [(1, p.price("B", 1))], ValueError, "not in the market"),
        (lambda p: [(1, p.price("A", "6m"))], ValueError, "in years from today"),
        (lambda p: None, TypeError, "yield time, amount"),
        (lambda p: [(1, (p.price("A", 1) > 9) + (p.price("A", 1) <= 5))], TypeError, "ambiguous"),
        (lambda p: [(1, (p.price("A", 0) > 9) + (p.price("A", 1) > 5))], TypeError, "ambiguous"),
    ],
)
def test_a_slip_in_cashflows_is_named(flows, error, message):
    class _Own(Instrument):
        underlying = "A"

        def cashflows(self, paths):
            return flows(paths)

    with pytest.raises(error, match=message):
        nestpy.value_at_risk(one_asset(_Own(), GBM(100, 0.2), 0, 0.1), 0.9, budget=1e4)


def test_a_class_that_a_file_would_not_get_is_warned_of():
    with pytest.warns(UserWarning, match="'cliquet' means nestpy's own"):

        class Cliquet(Instrument):
            pass


def test_a_barrier_needs_a_process_that_describes_its_steps():
    with pytest.raises(TypeError, match=r"step\.diffuses"):
        _ = one_asset(
            Barrier("A", "put", 9, 1, 8, "down-and-in"), Steady(9, 0.2), 0, 0.1
        ).present_value
