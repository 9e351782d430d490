import itertools
import math

import numpy as np
import pytest
import QuantLib as ql
from quantlib_prices import TODAY
from scipy import stats

import nestpy
from nestpy import Credit, Market, Portfolio, Position
from nestpy.instruments import CDS, Stock, Tranche

POOL = Credit(0.01, 0.4, names=100, correlation=0.3)
MIXED = Credit([0.02, 0.1, 0.1, 0.3, 0.0], [0.4, 0.25, 0.25, 0.55, 0.1], correlation=0.5)


def book(instrument, credit, horizon=0.04, rate=0.05, quantity=1, **options):
    market = Market(rate, {"C": credit})
    return Portfolio([Position(instrument, quantity)], market, horizon, **options)


def value(*terms, **options):
    return book(*terms, **options).present_value


def test_the_legs_of_a_default_swap():
    protection = value(CDS("C", 0, 5), Credit(0.02, 0.4))
    annuity = (protection - value(CDS("C", 0.01, 5), Credit(0.02, 0.4))) / 0.01
    assert (protection, annuity) == pytest.approx((0.05062431, 4.19248198), abs=1e-8)


@pytest.mark.parametrize(
    ("layer", "protection", "annuity"),
    [
        ((0, 0.03), 0.462142, 3.106042),
        ((0.03, 0.06), 0.189148, 3.989456),
        ((0.06, 0.1), 0.086454, 4.232948),
        ((0.1, 1), 0.003246, 4.391157),
    ],
)
def test_the_legs_of_hull_and_whites_tranches(layer, protection, annuity):
    free, paying = (value(Tranche("C", *layer, spread, 5), POOL) for spread in (0, 0.5))
    assert (free, 2 * (free - paying)) == pytest.approx((protection, annuity), abs=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_default_swaps_agree_with_quantlib(seed):
    rng = np.random.default_rng(seed)
    hazard, recovery, spread, rate = rng.uniform([0, 0, 0, -0.03], [0.3, 0.9, 0.1, 0.08])
    # With 360 days to a year and even periods, every date and midpoint is a whole day.
    days, frequency = 2 * int(rng.integers(1, 1800)), int(rng.choice([1, 2, 4, 12]))
    ql.Settings.instance().evaluationDate, count = TODAY, ql.Actual360()
    dates = [TODAY + day for day in [0, *reversed(range(days, 0, -360 // frequency))]]
    terms = ql.Protection.Seller, 1.0, spread, ql.Schedule(dates), ql.Unadjusted, count
    theirs = ql.CreditDefaultSwap(*terms, True, True, TODAY, ql.FaceValueClaim(), count, False)
    hazards = ql.FlatHazardRate(TODAY, ql.makeQuoteHandle(hazard), count)
    rates = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, count))
    hazards = ql.DefaultProbabilityTermStructureHandle(hazards)
    theirs.setPricingEngine(ql.MidPointCdsEngine(hazards, recovery, rates))
    swap = CDS("C", spread, days / 360, frequency)
    ours = value(swap, Credit(hazard, recovery), rate=rate, quantity=-1)
    assert ours == pytest.approx(theirs.NPV(), abs=1e-10)


@pytest.mark.parametrize("seed", range(6))
def test_tranches_agree_with_a_mixture_of_binomials(seed):
    """QuantLib's Python package has no tranche."""
    rng = np.random.default_rng(seed)
    hazard, recovery, rho, low, width, years, rate = rng.uniform(
        [0.001, 0, 0, 0, 0.01, 0.3, -0.03], [0.1, 0.8, 0.9, 0.2, 0.3, 8, 0.06]
    )
    factor, counts = np.linspace(-8, 8, 401), np.arange(31)
    times = np.append(0, np.arange(years, 0, -0.25)[::-1])
    scores = stats.norm.ppf(-np.expm1(-hazard * times))[:, None] - rho**0.5 * factor
    chances = stats.norm.cdf(scores / (1 - rho) ** 0.5).clip(1e-200)
    shares = np.clip((counts * (1 - recovery) / 30 - low) / width, 0, 1)
    used = stats.binom.pmf(counts, 30, chances[..., None]) @ shares @ stats.norm.pdf(factor) * 0.04
    lengths, ends = np.diff(times), np.exp(-rate * times[1:])
    paid = np.diff(used) * ends * np.exp(rate * lengths / 2)
    truth = paid.sum() - 0.03 * lengths @ ((1 - used[1:]) * ends + paid / 2)
    tranche, pool = Tranche("C", low, low + width, 0.03, years), Credit(hazard, recovery, 30, rho)
    assert value(tranche, pool, rate=rate) == pytest.approx(truth, abs=1e-8)


def test_unlike_names_against_every_set_of_defaults():
    factor, weights = np.polynomial.hermite_e.hermegauss(80)
    threshold = stats.norm.ppf(1 - np.exp(-np.array(MIXED.hazard)))
    chance = stats.norm.cdf((threshold - 0.5**0.5 * factor[:, None]) / 0.5**0.5)
    truth = 0.0
    for dead in itertools.product([0, 1], repeat=5):
        loss = np.mean(dead * (1 - np.array(MIXED.recovery)))
        mass = np.where(dead, chance, 1 - chance).prod(axis=1) @ weights / weights.sum()
        truth += mass * np.clip((loss - 0.1) / 0.23, 0, 1)
    assert value(Tranche("C", 0.1, 0.33, 0, 1), MIXED, rate=0) == pytest.approx(truth, abs=1e-8)


@pytest.mark.parametrize("pricing", ["auto", "simulate"])
@pytest.mark.parametrize(
    ("instrument", "credit", "horizon", "rate"),
    [
        (Tranche("C", 0.03, 0.06, 0.0472, 5), POOL, 1.2, 0.05),
        (Tranche("C", 0, 0.03, 0.05, 2.1), POOL, 0.04, -0.01),
        (CDS("C", 0.01, 3), POOL, 1.1, nestpy.HullWhite(0.03, 0.05, 0.02)),
        (CDS("C", 0.05, 2, 1), Credit(0.2, 0.3, correlation=0.6), 0.7, 0.05),
        (CDS("C", 0.05, 1), MIXED, 2, 0.05),
        (CDS("C", 0.05, 2), MIXED, 0.6, 0.05),
        (Tranche("C", 0.1, 0.33, 0.1, 3, 2), MIXED, 1.3, 0.05),
    ],
)
def test_the_mean_loss_is_zero_with_defaults_before_the_horizon(
    instrument, credit, horizon, rate, pricing
):
    short = book(instrument, credit, horizon, rate, -1, pricing=pricing)
    losses = samples(short, np.random.default_rng(1).standard_normal((100_000, 64)), 1)
    assert abs(losses.mean()) < 4 * losses.std() / math.sqrt(losses.size)


def samples(portfolio, normals, count):
    """Inner samples of the loss in scenarios of our choosing."""
    sampler, rows = portfolio._sampler(), np.arange(len(normals))
    batch = sampler.gather(*sampler.source.subset(0, len(normals)), 0)
    batch.values[:] = normals[:, : batch.values.shape[1]]
    return sampler.draw(batch, rows, 0 * rows, np.full(len(rows), count)).reshape(-1, count)


@pytest.mark.parametrize("instrument", [Tranche("C", 0.03, 0.1, 0.03, 4), CDS("C", 0.01, 4)])
@pytest.mark.parametrize("names", [1, 60])
def test_the_formula_is_the_mean_of_the_cashflows_in_each_scenario(instrument, names):
    credit = Credit(0.03, 0.35, names, correlation=0.4, hazard_volatility=0.7)
    normals = 1.5 * np.random.default_rng(2).standard_normal((24, 64))
    exact = samples(book(instrument, credit, 0.7), normals, 1)[:, 0]
    drawn = samples(book(instrument, credit, 0.7, pricing="simulate"), normals, 8000)
    errors = drawn.std(axis=1) / math.sqrt(8000)
    assert (abs(drawn.mean(axis=1) - exact) < 4 * errors + 2e-4).all()


@pytest.mark.parametrize(("level", "var", "es"), [(0.99, 76, 106.432), (0.999, 147, 183.263)])
def test_defaults_among_a_thousand_names(level, var, es):
    pool = Credit(-math.log(0.99), 0, names=1000, correlation=0.2)
    sold = book(CDS("C", 0, 1, 1), pool, horizon=1, rate=0, quantity=-1000)
    asked = [nestpy.measures.ValueAtRisk(level), nestpy.measures.ExpectedShortfall(level)]
    found = nestpy.estimate(sold, asked, budget=4e5, rng=1)
    # The loss is the defaults less the 10 that are expected.
    assert abs(found[0].value + 10 - var) <= 4 * found[0].standard_error + 1
    assert abs(found[1].value + 10 - es) < 4 * found[1].standard_error + 5e-4


def test_names_in_different_assets_share_the_factor():
    market = Market(0.0, {name: Credit(-math.log(0.9), 0, correlation=0.5) for name in "AB"})
    sold = Portfolio([Position(CDS(name, 0, 1), -1) for name in "AB"], market, 1)
    both = nestpy.loss_probability(sold, 1.5, budget=1e5, rng=1)
    truth = stats.multivariate_normal(cov=[[1, 0.5], [0.5, 1]]).cdf([stats.norm.ppf(0.1)] * 2)
    assert abs(both.value - truth) < 4 * both.standard_error


def test_the_markets_correlation_ties_spreads_to_prices():
    assets = {"S": nestpy.GBM(100, 0.3), "C": Credit(1e-4, hazard_volatility=0.2)}
    normals, market = np.random.default_rng(3).normal(size=(500, 8)), Market(0, assets, -0.6)
    held = [Position(Stock("S"), 1), Position(CDS("C", 0, 5), 1)]
    sampler = Portfolio(held, market, 0.04)._sampler()
    batch = sampler.gather(*sampler.source.subset(0, len(normals)), 0)
    found = np.corrcoef(sampler.apart(batch, 1))[0, 1]
    assert abs(found + 0.6) < 4 * (1 - 0.6**2) / math.sqrt(len(normals))


def test_historical_returns_move_the_hazard():
    moved = book(CDS("C", 0.01, 5), Credit(0.02), 0.25, 0.0, returns=[[0.5]])
    later = value(CDS("C", 0.01, 4.75), Credit(0.03), rate=0.0) - 0.01 / 4
    loss = nestpy.estimate(moved, [nestpy.measures.MeanLoss()], budget=100, rng=1)[0].value
    assert loss == pytest.approx(moved.present_value - later, abs=1e-12)


def test_files_hold_credit(tmp_path):
    (tmp_path / "m.toml").write_text(
        'rate = 0.05\n[assets.C]\nmodel = "credit"\nhazard = ["1%", 0.03]\nrecovery = "40%"\n'
        "names = 2\ncorrelation = 0.3\n"
    )
    (tmp_path / "b.csv").write_text(
        "instrument,underlying,attachment,detachment,spread,maturity,quantity\n"
        "CDS,C,,,1.2%,5y,-1000000\ntranche,C,3%,6%,0.0472,5,2000000\n"
    )
    read = Portfolio.read(tmp_path / "b.csv", tmp_path / "m.toml", "10d")
    assert read.market.assets["C"] == Credit([0.01, 0.03], 0.4, correlation=0.3)
    held = [position.instrument for position in read.positions]
    assert held == [CDS("C", 0.012, 5), Tranche("C", 0.03, 0.06, 0.0472, 5)]


@pytest.mark.parametrize(
    ("field", "make"),
    [
        ("detachment", lambda: Tranche("C", 0.06, 0.03, 0.01, 5)),
        ("attachment", lambda: Tranche("C", 3, 6, 0.01, 5)),
        ("spread", lambda: CDS("C", 120, 5)),
        ("hazard", lambda: Credit([0.01, 2])),
        ("hazard", lambda: Credit([0.01, 0.02], names=3)),
        ("recovery", lambda: Credit(0.01, 40)),
        ("correlation", lambda: Credit(0.01, correlation=-0.1)),
        ("underlying", lambda: book(Stock("C"), POOL)),
        ("underlying", lambda: book(CDS("C", 0.01, 5), nestpy.GBM(100, 0.2))),
    ],
)
def test_a_bad_term_is_named(field, make):
    with pytest.raises(ValueError, match=field):
        make()
