"""The cliquet against its forward-starting call spreads."""

import math

import pytest
from books import one_asset
from scipy import stats

import nestpy
from nestpy import GBM
from nestpy.instruments import Cliquet

ASSET, RATE = GBM(100, 0.25, dividend=0.01), 0.05


def limited_return(span, start=1.0):
    law = stats.lognorm(0.25 * span**0.5, scale=start * math.exp((0.04 - 0.25**2 / 2) * span))
    inside = law.expect(lambda ratio: ratio - 1, lb=0.98, ub=1.06)
    return inside - 0.02 * law.cdf(0.98) + 0.06 * law.sf(1.06)


def test_with_no_global_limit_it_is_the_sum_of_its_periods():
    terms = {"local_floor": -0.02, "local_cap": 0.06, "global_floor": None}
    option = Cliquet("A", 1, [0.1, 0.5, 1], reference=97, accrued=0.03, **terms)
    book = one_asset(option, ASSET, RATE, 0.2)
    truth = 0.03 + limited_return(0.1, 100 / 97) + limited_return(0.4) + limited_return(0.5)
    assert book.present_value == pytest.approx(
        truth * math.exp(-RATE), abs=4 * book.present_value_error
    )
    losses = nestpy.simulate(book, scenarios=40_000, inner=1, rng=1, workers=1).mean
    assert abs(losses.mean()) < 4 * stats.sem(losses)


def test_the_global_limits_bind():
    option = Cliquet("A", 0.5, 2, local_cap=0.15, global_floor=0.01, global_cap=0.25)
    book = one_asset(option, ASSET, 0.0, 0.5, returns=[-0.3, 0.21, 0.44])
    paid = book.present_value - nestpy.simulate(book, inner=1, workers=1).mean
    assert paid == pytest.approx([0.01, 0.2, 0.25])


@pytest.mark.parametrize(
    ("terms", "message"),
    [({"local_cap": 5}, "write 0.05"), ({"global_cap": -0.1}, "global_cap must not be below")],
)
def test_bad_terms_are_named(terms, message):
    with pytest.raises(ValueError, match=message):
        Cliquet("A", 1, 4, **terms)
