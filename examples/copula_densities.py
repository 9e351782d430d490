"""Figures 6 to 8 of Asmussen's "Conditional Monte Carlo for sums": ten dependent lognormals.

It needs Matplotlib, and writes copula_densities.png. The Gaussian correlations are the paper's;
the other copulas' parameters are our own choice.
"""

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import nestpy
from nestpy.copulas import Clayton, Gaussian, Gumbel

LAW, TERMS, GRID = stats.lognorm(1), 10, np.linspace(0.25, 50, 150)
CLAYTON, GUMBEL = (0, 0.2, 1, 3), (1, 1.2, 2, 4)
PANELS = {
    "Gaussian": {f"rho = {rho}": Gaussian(rho) for rho in (0, 0.05, 0.3, 0.5, 0.7, 0.9)},
    "Clayton": {f"theta = {theta}": Clayton(theta) for theta in CLAYTON},
    "Survival Clayton": {f"theta = {theta}": Clayton(theta, survival=True) for theta in CLAYTON},
    "Gumbel": {f"theta = {theta}": Gumbel(theta) for theta in GUMBEL},
    "Survival Gumbel": {f"theta = {theta}": Gumbel(theta, survival=True) for theta in GUMBEL},
}

figure = Figure(figsize=(11, 10), layout="constrained")
layout = [["Gaussian"] * 2, ["Clayton", "Survival Clayton"], ["Gumbel", "Survival Gumbel"]]
for title, ax in figure.subplot_mosaic(layout).items():
    # Comonotonic terms are all equal, so that density is known.
    ax.plot(GRID, LAW.pdf(GRID / TERMS) / TERMS, "k--", linewidth=1, label="comonotonic")
    for label, copula in PANELS[title].items():
        total = nestpy.Sum(LAW, TERMS, copula=copula)
        nestpy.plot.curve(nestpy.density(total, GRID, budget=50_000, rng=1), label=label, ax=ax)
    ax.set(title=title, ylim=(0, 0.1))
figure.savefig("copula_densities.png")
print("Wrote copula_densities.png")
