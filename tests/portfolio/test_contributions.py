"""Contributions to expected shortfall against a plain simulation with Black-Scholes prices."""

import numpy as np
import pytest
from scipy import stats

import nestpy
from nestpy import GBM, Market, Portfolio, Position
from nestpy.instruments import European, Stock

RATE, HORIZON, LEVEL, CORRELATION = 0.03, 0.04, 0.95, 0.5
MARKET = Market(RATE, {"A": GBM(100, 0.3, 0.08), "B": GBM(50, 0.2, 0.05)}, CORRELATION)
POSITIONS = [
    Position(Stock("A"), 1),
    Position(European("A", "put", 95, 0.5), 1, "hedge"),
    Position(European("B", "call", 50, 0.5), 6),
]


def black_scholes(sign, spot, strike, volatility, time):
    spread, forward = volatility * time**0.5, spot * np.exp(RATE * time)
    score = np.log(forward / strike) / spread + spread / 2
    chances = stats.norm.cdf(sign * score), stats.norm.cdf(sign * (score - spread))
    return sign * np.exp(-RATE * time) * (forward * chances[0] - strike * chances[1])


def values(a, b, time):
    return np.array(
        [a, black_scholes(-1, a, 95, 0.3, time), 6 * black_scholes(1, b, 50, 0.2, time)]
    )


@pytest.fixture(scope="module")
def truth():
    """The mean of 20 independent estimates, and its standard error."""
    rng, found = np.random.default_rng(0), []
    for _ in range(20):
        z = rng.multivariate_normal([0, 0], [[1, CORRELATION], [CORRELATION, 1]], 100_000).T
        a, b = (
            m.spot
            * np.exp((m.drift - m.volatility**2 / 2) * HORIZON)
            * np.exp(m.volatility * HORIZON**0.5 * shock)
            for m, shock in zip(MARKET.assets.values(), z, strict=True)
        )
        later = np.exp(-RATE * HORIZON) * values(a, b, 0.5 - HORIZON)
        losses = values(100, 50, 0.5)[:, None] - later
        found.append(losses[:, losses.sum(axis=0).argsort()[95_000:]].mean(axis=1))
    return np.mean(found, axis=0), stats.sem(found)


@pytest.mark.parametrize("pricing", ["auto", "simulate"])
def test_each_is_right_within_its_error_and_they_add_up(truth, pricing):
    book, runs = Portfolio(POSITIONS, MARKET, HORIZON, pricing=pricing), 12
    found = [book.contributions(LEVEL, budget=300_000, rng=k, workers=1) for k in range(runs)]
    estimates = np.array([each.values for each in found])
    claimed = np.sqrt(np.mean([each.standard_errors**2 for each in found], axis=0))
    error = np.hypot(claimed / runs**0.5, truth[1])
    assert np.all(np.abs(estimates.mean(axis=0) - truth[0]) < 4 * error)
    most = np.sqrt(stats.chi2.isf(1e-4, runs - 1) / (runs - 1))
    assert np.all(estimates.std(axis=0, ddof=1) < most * claimed)
    least = np.sqrt(stats.chi2.ppf(1e-4, runs - 1) / (runs - 1))
    assert np.all(estimates.std(axis=0, ddof=1) > least * claimed)
    assert np.all(claimed < 0.03 * np.abs(truth[0]))
    for each in found:
        assert sum(each) == pytest.approx(each.total.value, rel=1e-12)
        assert each.inner_samples <= 300_000
    assert found[0].ids == ("0", "hedge", "2")


def test_a_total_that_is_not_this_books_is_refused_or_doubted():
    book = Portfolio(POSITIONS, MARKET, HORIZON)
    with pytest.raises(ValueError, match="total must be"):
        book.contributions(LEVEL, total=nestpy.value_at_risk(book, LEVEL, budget=1e4, rng=0))
    other = nestpy.expected_shortfall(Portfolio(POSITIONS[:1], MARKET, HORIZON), LEVEL, rng=0)
    with pytest.warns(nestpy.AccuracyWarning, match="belongs to this book"):
        book.contributions(LEVEL, total=other, budget=1e5, rng=0)
