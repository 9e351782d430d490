"""What the built-in pricing cannot see: a subclass's own behaviour, and a very heavy tail."""

import dataclasses
import math

import numpy as np
import pytest
from scipy import integrate

import nestpy
from nestpy import GBM, AccuracyWarning, Heston, Market, Portfolio, Position
from nestpy.instruments import Asian, Barrier, Basket, BestOf, European, Lookback, WorstOf

WILD = Heston(100, 0.04, 0.5, 0.04, 1.0, 0.9)
TAME = GBM(100, 0.2, dividend=0.02)


def test_a_subclass_with_behaviour_is_refused():
    class Capped(European):
        def payoff(self, price):
            return min(price - self.strike, 10)

    class Jumping(GBM):
        def jump(self, price, z):
            return price * z

    with pytest.raises(TypeError, match=r"plain European.*'payoff'.*PathPayoff"):
        Position(Capped("A", "call", 100, 1))
    with pytest.raises(TypeError, match=r"plain GBM.*'jump'"):
        Market(0.0, {"A": Jumping(100, 0.2)})


def test_a_subclass_with_data_is_priced_and_its_data_named():
    @dataclasses.dataclass(frozen=True)
    class Tagged(European):
        cap: float = 10.0

    class Call(European):
        def __init__(self, strike):
            super().__init__("A", "call", strike, 1)

    with pytest.warns(AccuracyWarning, match="without its .'cap'"):
        tagged = Position(Tagged("A", "call", 100, 1))
    held = (tagged, Position(Call(100)), Position(European("A", "call", 100, 1)))
    assert len({Portfolio([p], Market(0.0, {"A": TAME}), 0.1).present_value for p in held}) == 1


def test_a_call_with_infinite_variance_has_its_value():
    book = Portfolio([Position(European("A", "call", 100, 10))], Market(0.0, {"A": WILD}), 0.1)
    assert book.present_value_error < 0.2
    assert book.present_value == pytest.approx(19.656, abs=4 * book.present_value_error)


@pytest.mark.parametrize(
    "call",
    [
        European("A", "call", 90, 1),
        Barrier("A", "call", 90, 1, 80, "down-and-in", crossed=True),
        Asian("A", "call", 95, 1, [0, 0.1, 0.5, 0.9], past_fixings=2, past_average=97),
        Asian("B", "call", 45, 1, 8),
        Basket(["A", "B"], "call", 0.9, 1, weights=[0.7, 0.4]),
    ],
)
def test_parity_changes_no_value_today_or_at_the_horizon(call, monkeypatch):
    assets = {"A": Heston(100, 0.04, 1.5, 0.05, 0.4, -0.7, dividend=0.03), "B": GBM(50, 0.3)}

    def priced():
        returns = {"A": [0.2] * 20, "B": [-0.1] * 20}
        book = Portfolio([Position(call)], Market(0.05, assets, 0.3), 0.25, returns=returns)
        samples = nestpy.simulate(book, inner=2000, rng=1, workers=1).mean
        error = np.std(samples, ddof=1) / math.sqrt(len(samples))
        return np.array([[book.present_value, np.mean(samples)], [book.present_value_error, error]])

    direct = priced()
    for kind in (GBM, Heston):
        monkeypatch.setattr(kind, "lacks_moment", lambda asset, span, power: power == 4)
    by_parity = priced()
    assert direct[0, 1] != by_parity[0, 1]
    errors = np.sqrt(np.cumsum(direct[1] ** 2 + by_parity[1] ** 2))
    assert np.all(np.abs(direct[0] - by_parity[0]) < 4 * errors)


@pytest.mark.parametrize(
    ("option", "unbounded"),
    [
        (Barrier("A", "call", 100, 3, 80, "down-and-out"), True),
        (Barrier("A", "call", 100, 3, 150, "up-and-out"), False),
        (Lookback("A", "put", maturity=3), True),
        (Lookback("A", "put", 100, maturity=3), False),
        (BestOf(["A", "B"], "call", 1, 3), True),
        (WorstOf(["A", "B"], "call", 1, 3), False),
        (Basket(["A", "B"], "put", 0, 3, weights=[-1, 1]), True),
    ],
)
def test_an_unbounded_payoff_without_parity_warns(option, unbounded, recwarn):
    book = Portfolio([Position(option, id="far")], Market(0.0, {"A": WILD, "B": TAME}), 0.1)
    assert book.present_value > 0
    assert any("(far) has an infinite" in str(each.message) for each in recwarn) == unbounded


@pytest.mark.parametrize("rho", [-0.9, 0.0, 0.9, 1.0])
@pytest.mark.parametrize(("speed", "power"), [(0.0, 2), (0.5, 2), (0.5, 4), (3.0, 4)])
def test_the_explosion_time_is_that_of_the_riccati_equation(rho, speed, power):
    def slope(b):
        return b * b / 2 + (rho * power - speed) * b + power * (power - 1) / 2

    stalls = slope(max(speed - rho * power, 0)) <= 0
    expected = math.inf if stalls else integrate.quad(lambda b: 1 / slope(b), 0, math.inf)[0]
    asset = Heston(100, 0.04, speed, 0.04, 1.0, rho)
    assert asset._explosion_time(power) == pytest.approx(expected)


@pytest.mark.parametrize("asset", [Heston(100, 0.05, 1.5, 0.05, 0.6, -0.7), TAME])
def test_the_interval_allows_for_time_steps_where_they_have_a_bias(asset, monkeypatch):
    def width():
        position = Position(Asian("A", "put", 100, 0.25, 3), -1)
        book = Portfolio([position], Market(0.0, {"A": asset}), 0.04)
        found = nestpy.value_at_risk(book, 0.99, budget=20_000, rng=1)
        return np.ptp(found.confidence_interval()), found

    before, plain = width()
    monkeypatch.setattr(Heston, "step_error", 0.05)
    after, found = width()
    assert (found.value, found.standard_error) == (plain.value, plain.standard_error)
    if asset is TAME:
        assert after == before
    else:
        assert after == pytest.approx(2 * 1.96 * 0.05 * found.value, rel=0.5)
