"""Independent prices from QuantLib, for instruments whose times are whole days."""

import math

import numpy as np
import QuantLib as ql

import nestpy
from nestpy import instruments

TODAY = ql.Date(4, 1, 2027)
DAY_COUNT = ql.Actual365Fixed()
BARRIERS = {
    "up-and-out": ql.Barrier.UpOut,
    "up-and-in": ql.Barrier.UpIn,
    "down-and-out": ql.Barrier.DownOut,
    "down-and-in": ql.Barrier.DownIn,
}


def date(years):
    days = round(years * 365)
    assert math.isclose(days, years * 365, abs_tol=1e-6)
    return TODAY + days


def process(asset, rate):
    ql.Settings.instance().evaluationDate = TODAY
    spot = ql.QuoteHandle(ql.SimpleQuote(asset.spot))
    rates, dividends = (
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, r, DAY_COUNT))
        for r in (rate, asset.dividend)
    )
    if isinstance(asset, nestpy.Heston):
        return ql.HestonProcess(
            rates, dividends, spot, asset.variance, asset.mean_reversion, asset.long_variance,
            asset.vol_of_vol, asset.spot_vol_correlation,
        )  # fmt: skip
    surface = ql.BlackConstantVol(TODAY, ql.NullCalendar(), asset.volatility, DAY_COUNT)
    return ql.BlackScholesMertonProcess(
        spot, dividends, rates, ql.BlackVolTermStructureHandle(surface)
    )


def _kind(option):
    return ql.Option.Call if option.option_type == "call" else ql.Option.Put


def _exercise(option):
    return ql.EuropeanExercise(date(option.maturity))


def _vanilla(option):
    return ql.PlainVanillaPayoff(_kind(option), option.strike)


def barrier_option(option):
    kind = BARRIERS[option.barrier_type]
    return ql.BarrierOption(
        kind, option.barrier, option.rebate, _vanilla(option), _exercise(option)
    )


def asian_option(option):
    times = option.fixings
    if isinstance(times, int):
        times = option.maturity * np.arange(1, times + 1) / times
    return ql.DiscreteAveragingAsianOption(
        ql.Average.Arithmetic, option.past_fixings * (option.past_average or 0.0),
        option.past_fixings, [date(t) for t in times], _vanilla(option), _exercise(option),
    )  # fmt: skip


def _value(contract, engine, sampled=False):
    contract.setPricingEngine(engine)
    return contract.NPV(), contract.errorEstimate() if sampled else 0.0


def _rainbow(option, market):
    names = option.underlyings
    references = option.references or [market.assets[name].spot for name in names]
    assets = [market.assets[name] for name in names]
    processes = [
        process(nestpy.GBM(a.spot / level, a.volatility, dividend=a.dividend), market.rate)
        for a, level in zip(assets, references, strict=True)
    ]
    order = [list(market.assets).index(name) for name in names]
    correlation = market.correlation[np.ix_(order, order)]
    if isinstance(option, instruments.Basket):
        weights = option.weights or [1 / len(names)] * len(names)
        payoff = ql.AverageBasketPayoff(_vanilla(option), ql.Array(list(weights)))
        engine = ql.ChoiBasketEngine(processes, ql.Matrix(correlation.tolist()), 20)
    else:
        best = isinstance(option, instruments.BestOf)
        payoff = (ql.MaxBasketPayoff if best else ql.MinBasketPayoff)(_vanilla(option))
        engine = ql.StulzEngine(*processes, correlation[0, 1])
    return _value(ql.BasketOption(payoff, _exercise(option)), engine)


def _lookback(option, asset, law):
    extreme = option.extreme or asset.spot
    if option.strike is None:
        payoff = ql.FloatingTypePayoff(_kind(option))
        contract = ql.ContinuousFloatingLookbackOption(extreme, payoff, _exercise(option))
        return _value(contract, ql.AnalyticContinuousFloatingLookbackEngine(law))
    contract = ql.ContinuousFixedLookbackOption(extreme, _vanilla(option), _exercise(option))
    return _value(contract, ql.AnalyticContinuousFixedLookbackEngine(law))


def _heston(option, law):
    model = ql.HestonModel(law)
    if isinstance(option, instruments.Barrier):
        # The grid's error is of first order in time and second in price, so extrapolate in each.
        rough, longer, wider = (
            _value(barrier_option(option), ql.FdHestonBarrierEngine(model, times, prices, 50))[0]
            for times, prices in ((100, 150), (200, 150), (100, 300))
        )
        return rough + 2 * (longer - rough) + 4 / 3 * (wider - rough), abs(wider - rough) / 4
    if isinstance(option, instruments.Asian):
        engine = ql.MCDiscreteArithmeticAPHestonEngine(
            law, "pseudorandom", requiredSamples=30_000, timeSteps=48, seed=1, controlVariate=True
        )
        return _value(asian_option(option), engine, sampled=True)

    def vanilla(strike):
        contract = ql.VanillaOption(ql.PlainVanillaPayoff(_kind(option), strike), _exercise(option))
        return _value(contract, ql.AnalyticHestonEngine(model))[0]

    if isinstance(option, instruments.Digital):
        return option.payout * abs(
            vanilla(option.strike - 0.01) - vanilla(option.strike + 0.01)
        ) / 0.02, 0.0
    return vanilla(option.strike), 0.0


def price(option, market):
    """QuantLib's price, and its own standard error."""
    if hasattr(option, "underlyings"):
        return _rainbow(option, market)
    asset = market.assets[option.underlying]
    law = process(asset, market.rate)
    if isinstance(option, instruments.Stock):
        return asset.spot, 0.0
    if isinstance(option, instruments.Forward):
        terms = (option.strike, option.maturity)
        call, put = (instruments.European(option.underlying, k, *terms) for k in ("call", "put"))
        return price(call, market)[0] - price(put, market)[0], 0.0
    if isinstance(asset, nestpy.Heston):
        return _heston(option, law)
    if isinstance(option, instruments.Barrier):
        return _value(barrier_option(option), ql.AnalyticBarrierEngine(law))
    if isinstance(option, instruments.Lookback):
        return _lookback(option, asset, law)
    if isinstance(option, instruments.Asian):
        return _value(asian_option(option), ql.ChoiAsianEngine(law, 20, 1 << 14))
    payoff = _vanilla(option)
    if isinstance(option, instruments.Digital):
        payoff = ql.CashOrNothingPayoff(_kind(option), option.strike, option.payout)
    return _value(ql.VanillaOption(payoff, _exercise(option)), ql.AnalyticEuropeanEngine(law))
