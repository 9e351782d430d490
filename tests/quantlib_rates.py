"""Independent prices from QuantLib, for rate instruments whose dates are whole days."""

import QuantLib as ql
from quantlib_prices import DAY_COUNT, TODAY, date

from nestpy import instruments

CALENDAR = ql.NullCalendar()


def curve_of(curve):
    ql.Settings.instance().evaluationDate = TODAY
    times, rates = ([1], [curve]) if isinstance(curve, float) else (curve.times, curve.rates)
    dates, rates = [TODAY, *map(date, times), date(100)], [rates[0], *rates, rates[-1]]
    return ql.YieldTermStructureHandle(ql.ZeroCurve(dates, rates, DAY_COUNT))


def _tenor(terms):
    return ql.Period(365 // terms.frequency, ql.Days)


def _schedule(terms, start):
    rule = ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, False
    return ql.Schedule(start, date(terms.maturity), _tenor(terms), CALENDAR, *rule)


def swap_of(terms, curve):
    dates = _schedule(terms, date(terms.start))
    index = ql.IborIndex(
        "L", _tenor(terms), 0, ql.USDCurrency(), CALENDAR, ql.Unadjusted, False, DAY_COUNT, curve
    )
    index.clearFixings()
    if terms.fixing is not None:
        index.addFixing(max(day for day in dates if day <= TODAY), terms.fixing)
    kind = ql.Swap.Receiver if getattr(terms, "swap_type", "") == "receiver" else ql.Swap.Payer
    return ql.VanillaSwap(kind, 1.0, dates, terms.rate, DAY_COUNT, dates, index, 0.0, DAY_COUNT)


def swaption_of(option, curve):
    dates = [date(time) for time in option.exercise]
    exercise = ql.BermudanExercise(dates) if dates[1:] else ql.EuropeanExercise(dates[0])
    return ql.Swaption(swap_of(option.swap, curve), exercise)


def price_on_rates(terms, rate):
    curve = curve_of(rate.curve)
    model = ql.HullWhite(curve, rate.mean_reversion, rate.volatility)
    if isinstance(terms, instruments.Bond):
        bond = ql.FixedRateBond(0, 1.0, _schedule(terms, date(-2)), [terms.coupon], DAY_COUNT)
        return ql.CashFlows.npv(bond.cashflows(), curve, False)
    if isinstance(terms, instruments.Swaption):
        model = ql.Gsr(
            curve, [], [ql.makeQuoteHandle(rate.volatility)],
            [ql.makeQuoteHandle(rate.mean_reversion)], terms.maturity,
        )  # fmt: skip
        priced, engine = swaption_of(terms, curve), ql.Gaussian1dSwaptionEngine(model, 256)
    elif isinstance(terms, instruments.Swap):
        priced, engine = swap_of(terms, curve), ql.DiscountingSwapEngine(curve)
    else:
        kind = ql.Cap if isinstance(terms, instruments.Cap) else ql.Floor
        leg = [flow for flow in swap_of(terms, curve).floatingLeg() if flow.date() > TODAY]
        priced, engine = kind(leg, [terms.rate]), ql.AnalyticCapFloorEngine(model)
    priced.setPricingEngine(engine)
    return priced.NPV()
