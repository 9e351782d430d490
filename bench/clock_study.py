"""Error against CPU time on one thread, for the 99.5% VaR in the insurer's tutorial.

make study S="clock insurer --runs 20"
"""

import functools
import time
import warnings

import numpy as np
import study
from scipy import interpolate, signal, stats

import nestpy

LEVEL, YEARS, LOCK, RATE, VOLATILITY, FEE = 0.995, 9, 0.9, 0.03, 0.18, 0.01
DEGREE, CHUNK = 4, 1 << 13


def next_year(z):
    fund = 100 * np.exp(0.06 - FEE - VOLATILITY**2 / 2 + VOLATILITY * z[:, 0])
    rate = RATE + 0.008 * (0.3 * z[:, 0] + np.sqrt(1 - 0.3**2) * z[:, 1])
    return np.column_stack([fund, rate])


def guarantee(scenario, z):
    fund, rate, promise = scenario[0], scenario[1], 100.0
    for shock in z:
        promise = max(promise, LOCK * fund)
        fund *= np.exp(rate - FEE - VOLATILITY**2 / 2 + VOLATILITY * shock)
    return np.exp(-rate * len(z)) * max(promise - fund, 0.0)


def exact_var():
    """By backward induction on log(promise / fund), for the value per unit of the fund."""
    ratios, step = np.linspace(-6, 8, 7001, retstep=True)
    moves, rates = step * np.arange(-800, 801), np.linspace(-0.02, 0.08, 41)
    locked, table = np.maximum(ratios, np.log(LOCK)), []
    for rate in rates:
        chances = step * stats.norm.pdf(moves, rate - FEE - VOLATILITY**2 / 2, VOLATILITY)
        value = np.maximum(np.expm1(ratios), 0)
        for _ in range(YEARS):
            value = signal.fftconvolve(value, chances * np.exp(moves - rate), "same")
            value = np.interp(locked, ratios, value)
        table.append(value)
    z = stats.norm.ppf(stats.qmc.Sobol(2, rng=0).random_base2(21))
    fund, rate = next_year(z).T
    unit = interpolate.RectBivariateSpline(rates, ratios, table, ky=1).ev(rate, np.log(100 / fund))
    return np.quantile(fund * unit, LEVEL)


def numpy_samples(scenarios, rng):
    fund, rate = scenarios[:, 0].copy(), scenarios[:, 1]
    drift, promise = rate - FEE - VOLATILITY**2 / 2, np.full(len(fund), 100.0)
    z = np.empty(len(fund))
    for _ in range(YEARS):
        np.maximum(promise, np.multiply(fund, LOCK, out=z), out=promise)
        rng.standard_normal(out=z)
        z *= VOLATILITY
        z += drift
        fund *= np.exp(z, out=z)
    return np.exp(-YEARS * rate) * np.maximum(promise - fund, 0)


def numpy_nested(inner, budget, seed):
    rng, rows = np.random.Generator(np.random.SFC64(seed)), max(CHUNK // inner, 1)
    blocks = (next_year(rng.standard_normal((rows, 2))) for _ in range(budget // (rows * inner)))
    samples = (numpy_samples(np.repeat(block, inner, axis=0), rng) for block in blocks)
    return np.quantile([each.reshape(rows, inner).mean(axis=1) for each in samples], LEVEL)


def numpy_regression(budget, seed):
    """A polynomial fitted to one sample in each scenario, and its quantile over those."""
    rng = np.random.Generator(np.random.SFC64(seed))
    bases, gram, moments = [], 0, 0
    for _ in range(budget // CHUNK):
        z = rng.standard_normal((CHUNK, 2))
        x, y = (np.polynomial.polynomial.polyvander(column, DEGREE).T for column in z.T)
        basis = np.array([x[i] * y[j] for i in range(DEGREE + 1) for j in range(DEGREE + 1 - i)])
        gram, moments = gram + basis @ basis.T, moments + basis @ numpy_samples(next_year(z), rng)
        bases.append(basis)
    fit = np.linalg.solve(gram, moments)
    return np.quantile([fit @ basis for basis in bases], LEVEL)


def insurer():
    model = nestpy.Model(nestpy.Scenarios.from_normals(next_year, 2), guarantee, normals=YEARS)
    truth = exact_var()

    def ask(method, budget, seed):
        return nestpy.value_at_risk(model, LEVEL, budget=budget, method=method, rng=seed, workers=1)

    warnings.simplefilter("ignore", nestpy.AccuracyWarning)
    inner = ask("uniform", 8_000_000, 0).method.inner  # NumPy is given the split for nothing.
    rivals = [
        ("`Guided`", functools.partial(ask, "guided"), [100_000, 1_000_000, 4_000_000]),
        ("`Regression`", functools.partial(ask, "regression"), [1_000_000]),
        ("`Uniform`", functools.partial(ask, "uniform"), [8_000_000]),
        ("NumPy, regression", numpy_regression, [100_000, 1_000_000]),
        ("NumPy, nested", functools.partial(numpy_nested, inner), [8_000_000]),
    ]
    cases = [(name, call, budget) for name, call, budgets in rivals for budget in budgets]

    def timed(call, budget, seed):
        began = time.process_time()
        return float(call(budget, seed)) / truth - 1, time.process_time() - began

    runs = np.array([[timed(*case[1:], seed) for case in cases] for seed in study.SEEDS])
    print(f"The exact value is {truth:.3f}.")
    study.header("Method", "Budget", "Seconds", "RMSE", "Mean error")
    for (name, _, budget), (error, seconds) in zip(cases, runs.transpose(1, 2, 0), strict=True):
        errors = f"{np.mean(error**2) ** 0.5:.2%}", f"{error.mean():+.2%}"
        study.row(name, f"{budget:,}", f"{np.median(seconds):.2g}", *errors)


if __name__ == "__main__":
    study.main(__doc__, insurer)
