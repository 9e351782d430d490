"""Early exercise: the lattice's error and speed, and the bias of the rules on simulated paths.

Run as ``make study S="exercise [lattice] [table] [bias] [coverage]"``.
"""

import sys
from dataclasses import replace

import numpy as np
import QuantLib as ql

import nestpy
from nestpy import FX, GBM, Heston, HullWhite, Market, Portfolio, Position
from nestpy._market.stretch import snap
from nestpy._portfolio.tracing import TracedBook
from nestpy._portfolio.valuation import Today, rough_value
from nestpy._tracing.program import Program
from nestpy._tracing.values import argument
from nestpy.instruments import American, Bermudan, European

TODAY, DAYS = ql.Date(4, 1, 2027), ql.Actual365Fixed()
ql.Settings.instance().evaluationDate = TODAY


def curve(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAYS))


def vanilla(option, engine):
    end = TODAY + round(option.maturity * 365)
    exercise = ql.AmericanExercise(TODAY, end)
    if isinstance(option, Bermudan):
        step = (end - TODAY) // option.exercises
        exercise = ql.BermudanExercise([end - step * k for k in range(option.exercises)][::-1])
    kind = ql.Option.Call if option.option_type == "call" else ql.Option.Put
    priced = ql.VanillaOption(ql.PlainVanillaPayoff(kind, option.strike), exercise)
    priced.setPricingEngine(engine)
    return priced.NPV()


def process(spot, volatility, rate, dividend):
    surface = ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, DAYS)
    spot, surface = ql.QuoteHandle(ql.SimpleQuote(spot)), ql.BlackVolTermStructureHandle(surface)
    return ql.BlackScholesMertonProcess(spot, curve(dividend), curve(rate), surface)


def simulated(option, market, pairs):
    """Today's value from paths alone, and its standard error."""

    class Simulated(type(option), register=False):
        def cashflows(self, paths):
            paths.closed_forms = False
            return super().cashflows(paths)

    twin = object.__new__(Simulated)
    vars(twin).update(vars(option))
    found = rough_value(Today(TracedBook([Position(twin)], market), [True]), pairs)
    return found.total, found.error


def lattice():
    rng, errors = np.random.default_rng(1), []
    for _ in range(300):
        kind, strike = rng.choice(["call", "put"]), rng.uniform(70, 130)
        option = American("A", str(kind), strike, int(rng.integers(7, 731)) / 365)
        volatility, rate, dividend = rng.uniform([0.1, 0, 0], [0.6, 0.08, 0.05])
        market = Market(rate, {"A": GBM(100, volatility, dividend=dividend)})
        own = process(100, volatility, rate, dividend)
        engine = ql.QdFpAmericanEngine
        exact, fast = (
            vanilla(option, engine(own, s))
            for s in (engine.highPrecisionScheme(), engine.fastScheme())
        )
        ours = Portfolio([Position(option)], market, 0.01).present_value
        errors.append([ours - exact, fast - exact])
    for name, own in zip(("lattice", "QuantLib's fast scheme"), np.transpose(errors), strict=True):
        print(f"{name}: rms {np.sqrt(np.mean(own**2)):.1e}, worst {abs(own).max():.1e}")


def table():
    rng, errors = np.random.default_rng(2), []
    for _ in range(300):
        kind, strike, days = rng.choice(["call", "put"]), rng.uniform(70, 130), rng.integers(7, 731)
        volatility, rate, dividend = rng.uniform([0.1, 0, 0], [0.6, 0.08, 0.05])
        market = Market(rate, {"A": GBM(100, volatility, dividend=dividend, implied_vol_of_vol=1)})
        option, moves = (
            American("A", str(kind), strike, (days + 1) / 365),
            rng.normal(0, [0.02, 0.15]),
        )
        history = {"A": moves[:1], ("volatility", "A"): moves[1:]}
        book = TracedBook(
            [Position(option)], market, snap(1 / 365), discount=False, history=history
        )
        program, ours = Program(book.graph, [[argument(book.later[0])]]), np.zeros((1, 1))
        program.add_to(ours, np.zeros(1, int), moves[None], np.array([[0], [0], [0], [1]]))
        own = process(*np.exp(moves) * [100, volatility], rate, dividend)
        engine = ql.QdFpAmericanEngine(own, ql.QdFpAmericanEngine.highPrecisionScheme())
        errors.append(ours.item() - vanilla(replace(option, maturity=days / 365), engine))
    print(
        f"table: rms {np.sqrt(np.mean(np.square(errors))):.1e}, worst {max(map(abs, errors)):.1e}"
    )


def bias():
    def show(name, option, market, truth, pairs=400_000):
        value, error = simulated(option, market, pairs)
        print(f"{name}: {truth:.4f}, bias {value / truth - 1:.2%} +- {error / truth:.2%}")

    market = Market(0.06, {"A": GBM(40, 0.2)})
    show("American, lattice's rule", American("A", "put", 40, 1), market, 2.31957, 3_000_000)
    for terms in ((0.04, 1.5, 0.04, 0.3, -0.7), (0.04, 1.0, 0.06, 0.8, -0.7)):
        market = Market(0.06, {"A": Heston(40, *terms)})
        own = ql.HestonProcess(curve(0.06), curve(0.0), ql.QuoteHandle(ql.SimpleQuote(40)), *terms)
        engine = ql.FdHestonVanillaEngine(ql.HestonModel(own), 400, 150, 50)
        for option in (Bermudan("A", "put", 40, 360 / 365, 12), American("A", "put", 40, 1)):
            name = f"Heston {terms}, {type(option).__name__}"
            show(name, option, market, vanilla(option, engine))
    for count, truth in ((2, 13.902), (5, 26.14)):
        assets = {f"S{k}": GBM(100, 0.2, dividend=0.1) for k in range(count)}
        option = Bermudan(list(assets), "call", 100, 3, 9)
        show(f"Best of {count}", option, Market(0.05, assets), truth, 2_000_000)
    for rate in (0.04, 0.0):
        market = Market(HullWhite(rate, 0.05, 0.01), {"A": GBM(40, 0.2)})
        option = Bermudan("A", "put", 40, 2.0, 24)
        value = Portfolio([Position(option)], market, 0.01).present_value
        fitted = Bermudan("A", "put", 40, 2.000001, 24)
        show(f"Regression against the lattice, Hull-White at {rate}", fitted, market, value)


def coverage(runs=40):
    market = Market(0.06, {"A": GBM(40, 0.2, drift=0.08), "GBP": FX(1.56, 0.12, 0.08, drift=0)})
    put, call = Bermudan("A", "put", 40, 1, 50), European("GBP", "call", 1.6, 0.5)
    measures = [nestpy.measures.ValueAtRisk(0.99), nestpy.measures.ExpectedShortfall(0.99)]
    for position, horizon, truths in (
        (Position(put), 0.02, (0.93087, 1.03251)),
        (Position(call, -1e6), 10 / 252, (39819.75, 48237.55)),
    ):
        for pricing in ("auto", "simulate"):
            book, hits = Portfolio([position], market, horizon, pricing=pricing), np.zeros(2, int)
            for seed in range(runs):
                found = nestpy.estimate(book, measures, budget=2e5, rng=seed, workers=1)
                hits += [
                    e.confidence_interval()[0] <= t <= e.confidence_interval()[1]
                    for e, t in zip(found, truths, strict=True)
                ]
            print(f"{type(position.instrument).__name__}, {pricing}: covered {hits} of {runs}")


if __name__ == "__main__":
    for study in sys.argv[1:] or ("lattice", "table", "bias", "coverage"):
        globals()[study]()
