"""The first inner samples, drawn before anything is known of the loss."""

from dataclasses import dataclass

import numpy as np

from nestcore.guided.pool import BINS
from nestpy._engine.run import Run
from nestpy._engine.seeds import generator
from nestpy._nested.guided import tuning
from nestpy._nested.guided.calibration import Observations
from nestpy._nested.guided.pool import Bins, Census
from nestpy._nested.guided.rounds import sample
from nestpy._nested.guided.surrogate import features_of
from nestpy._nested.guided.thinning import thin
from nestpy._sampling.inner_design import InnerDesign
from nestpy._sampling.sampler import Batch


@dataclass(frozen=True)
class Blind:
    """Scenarios as they came, of which these ``rows`` got ``each`` samples and were ``seen``."""

    design: InnerDesign
    features: np.ndarray
    weights: np.ndarray
    rows: np.ndarray
    each: int
    seen: Observations

    @classmethod
    def sampled(cls, run: Run, batch: Batch, design: InnerDesign, samples: int) -> "Blind":
        """Spend ``samples`` evenly on some of the scenarios, favouring the outlying."""
        features, weights = features_of(run.sampler, batch.values), run.sampler.source.weights
        weights = np.ones(len(batch)) if weights is None else weights[batch.ids] + 1e-300
        squares = (features - np.median(features, axis=0)) ** 2
        distance = np.einsum("nc,c->n", squares, 1 / np.maximum(squares.mean(axis=0), 1e-300))
        most = min(samples // design.least_samples, tuning.BLIND_ROWS * features.shape[1] ** 0.5)
        appeal = np.arange(1, len(batch) + 1) ** -tuning.OUTLIER_APPEAL
        rows = np.sort(np.argsort(-distance)[thin(appeal, int(most), generator(run.key()))[0]])

        block = design.block(samples / len(rows), 2)
        repeats = 1 if design.exact else max(samples // len(rows) // block, 2)
        mean, blur = sample(run, design, batch.values[rows], batch.ids[rows], block, repeats)
        effective = np.full(len(rows), block * repeats * design.gain(block))
        seen = Observations(mean, blur, effective, np.full(len(rows), repeats - 1))
        return cls(design, features, weights, rows, block * repeats, seen)

    def census(self, bins: Bins) -> Census:
        """In two like groups, which marks it as a sample and not a whole set."""
        counts = np.bincount(bins.of(bins.surrogate(self.features)), self.weights, BINS)
        counts *= len(self.weights) / counts.sum()
        return Census(len(self.weights), np.array([counts, counts]) / 2, counts)

    def kurtosis(self, noise: np.ndarray) -> float:
        """From how sample variances scatter about ``noise``. Real differences only add to it."""
        relative = self.seen.blur / noise
        if not relative.any():
            # Unless the tails were probed, a payoff may be as rare as one in all of these samples.
            known = self.design.exact or self.design.probed
            return 3.0 if known else float(len(self.rows) * self.each)
        scatter = float(np.var(relative / relative.mean())) - 2 / self.seen.freedom[0]
        return 3 + min(self.each, tuning.PRIOR_NOISE) * max(scatter, 0)
