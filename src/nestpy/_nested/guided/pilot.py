"""Learn the model: scenarios as they come, then scouting rounds near the thresholds."""

import math
from collections.abc import Sequence

import numpy as np

from nestcore.guided.pool import BINS
from nestpy._engine.run import Run
from nestpy._engine.seeds import generator
from nestpy._nested.guided import tuning
from nestpy._nested.guided.calibration import Calibration, Observations, calibrate
from nestpy._nested.guided.mixture import Curves
from nestpy._nested.guided.planning import Allowance, Knowledge, RoundPlan, plan_round, thinned
from nestpy._nested.guided.pool import Bins, Census, Pool, sort_pool
from nestpy._nested.guided.rounds import Round, run_round, sample, systematic
from nestpy._nested.guided.surrogate import features_of, fit_surrogate
from nestpy._nested.guided.targets import Target, locate
from nestpy._nested.guided.tilt import ROUND, Tilt, refitted
from nestpy._sampling.inner_design import InnerDesign
from nestpy._sampling.sampler import Batch
from nestpy._statistics import empirical
from nestpy._statistics.measures import Aim


def stage_share(budget: int) -> float:
    """The share of the budget for each stage of the pilot."""
    least, most = tuning.PILOT_LIMITS
    return min(max(tuning.PILOT_SHARE * (4e6 / budget) ** tuning.PILOT_GROWTH, least), most)


class Pilot:
    """All that is known of a model so far. ``cap`` is on scenarios, of which `drawn` are used."""

    _bins_seen: np.ndarray
    _calibration: Calibration

    def __init__(
        self,
        run: Run,
        aims: Sequence[Aim],
        cap: int,
        blind: Batch,
        design: InnerDesign,
        samples: int,
    ) -> None:
        """Spend ``samples`` evenly on some of the ``blind`` scenarios, favouring the outlying."""
        self._run, self._aims, self._cap, self.design = run, aims, cap, design
        self.drawn, self._rng = 0, generator(run.key())
        self._whole_set = not run.sampler.source.endless
        self._blind = features_of(run.sampler, blind.values)
        most = min(samples // design.least_samples, tuning.BLIND_ROWS * self._blind.shape[1] ** 0.5)
        rows = _outlying(self._blind, int(most), self._rng)
        block = design.block(samples / len(rows), 2)
        repeats = 1 if design.exact else max(samples // len(rows) // block, 2)
        mean, blur = sample(run, design, blind.values[rows], blind.ids[rows], block, repeats)
        count, freedom = np.outer(
            [block * repeats * design.gain(block), repeats - 1], np.ones(len(rows))
        )
        self.seen, self._blind_cost = Observations(mean, blur, count, freedom), block * repeats
        self._features, self._fitted, self._first = (
            self._blind[rows],
            np.arange(len(rows)),
            len(rows),
        )
        weights = run.sampler.source.weights
        self._blind_weights = (
            np.ones(len(blind)) if weights is None else weights[blind.ids] + 1e-300
        )
        normals = run.sampler.source.normals
        self._tilt = Tilt.none(normals) if normals else None
        self._measured: dict[Aim, tuple[float, float]] = {}
        self._kurtosis, self._pockets, self.targets = 3.0, 0.0, list[Target]()

    @property
    def knowledge(self) -> Knowledge:
        return Knowledge(
            self.design,
            self._calibration,
            self._census,
            self.targets,
            self._kurtosis,
            self._pockets,
        )

    def tail_at(self, level: float) -> float:
        """The probability beyond a quantile. Between two given scenarios, it is half-way."""
        source = self._run.sampler.source
        if source.endless or source.weights is not None:
            return 1 - level
        return float(1 - (empirical.rank(level, source.size) - 0.5) / source.size)

    def fit(self) -> None:
        """Fit the surrogate to the rows so far, then find its bins' shares and the targets."""
        run, seen, first = self._run, self.seen, not self.targets
        precision = np.ones(len(seen.mean))
        if not first:
            known = self._calibration
            precision = 1 / (
                known.cautious[self._bins_seen] + known.noise[self._bins_seen] / seen.effective
            )
        rows, work = self._fitted, run.limit * run.sampler.cost
        found = fit_surrogate(
            self._features[rows], seen.mean[rows], seen.blur[rows], precision[rows], work
        )
        scores = found.surrogate(self._features)
        self._bins = Bins(
            found.surrogate, *self._focus(scores, blind := found.surrogate(self._blind))
        )
        self._bins_seen = self._bins.of(scores)
        # Errors on the rows that were fitted understate those to come.
        optimism = math.sqrt((len(rows) + found.parameters) / (len(rows) - found.parameters))
        self._inflation = np.zeros(len(scores))
        self._inflation[rows] = (optimism - 1) * (seen.mean - scores)[rows]
        if first:
            counts = np.bincount(self._bins.of(blind), self._blind_weights, BINS)
            counts *= len(blind) / counts.sum()
            self._locate(Census(len(blind), np.array([counts, counts]) / 2, counts))
            self._kurtosis = self._blind_kurtosis()
        for _ in range(tuning.TILT_STEPS if first else 1):
            self._steer()
        size = tuning.CENSUS_EVENTS / min(target.rarity for target in self.targets)
        size = tuning.TILTED_CENSUS if self._tilt else max(size, tuning.TILTED_CENSUS)
        pool = self._pool(int(min(size, tuning.CENSUS_POOL_SHARE * self._cap)))
        self._locate(sort_pool(run, pool, self._bins, np.zeros(BINS))[0])

    def plan(self, samples: int, scenarios: int, kept: int = tuning.MOST_KEPT) -> RoundPlan:
        sampler = self._run.sampler
        kept = min(kept, max(tuning.MOST_KEPT_VALUES // sampler.width, tuning.LEAST_POOL))
        scenarios = self._cap if self._whole_set else max(scenarios, tuning.GROUPS)
        upkeep = min(tuning.UPKEEP / sampler.cost, samples / tuning.FREE_UPKEEP)
        costs = sampler.scenario_cost, upkeep, tuning.OVERHEAD / sampler.cost
        allowed = Allowance(samples, scenarios, kept, *costs, self._whole_set)
        return plan_round(self.knowledge, allowed, self._rng)

    def round(
        self, samples: int, scenarios: int, kept: int = tuning.MOST_KEPT
    ) -> tuple[Round, Curves]:
        plan = self.plan(samples, scenarios, kept)
        found = run_round(self._run, self._pool(plan.scenarios), self._bins, self.design, plan)
        return found, Curves(found, self._rng)

    def learn(self, found: Round, curves: Curves, refit: bool) -> None:
        """Take in a scouting round, and either fit the surrogate again or only recalibrate it."""
        for target, foretold in zip(self.targets, found.plan.errors, strict=True):
            if target.aim.has_cut:
                self._measured[target.aim] = self._measure(target, foretold, curves)
        rows = np.flatnonzero(found.depth)
        seen, bins = found.seen.take(rows), found.kept.bins[rows]
        self._pockets = max(self._pockets / 2, self._surprises(found))
        self.seen, self._bins_seen = self.seen.joined(seen), np.append(self._bins_seen, bins)
        if not refit:
            self._inflation = np.append(self._inflation, np.zeros(len(rows)))
            self._locate(max(self._census, found.census, key=lambda census: census.size))
            return
        # By their chance of entry, which is near a threshold and does not depend on their samples.
        room = max(tuning.FIT_ROWS, tuning.ROWS_PER_TERM * self._features.shape[1] - self._first)
        urgency = found.plan.entry[bins] * self._rng.random(len(rows))
        chosen = len(self._features) + np.sort(np.argsort(-urgency)[:room])
        self._fitted = np.append(self._fitted, chosen)
        features = features_of(self._run.sampler, found.kept.values[rows])
        self._features = np.concatenate([self._features, features])
        self.fit()

    def _pool(self, size: int) -> Pool:
        pool = Pool.of(self._run, size, self._tilt)
        self.drawn += pool.size
        return pool

    def _focus(self, scores: np.ndarray, blind: np.ndarray) -> tuple[float, float]:
        """The origin and unit of bins that are fine at every threshold."""
        spread = float(blind.std()) or float(self.seen.mean.std())
        least, most = (spread * limit for limit in tuning.BIN_UNIT_LIMITS)
        cuts = [t.threshold for t in self.targets if t.aim.has_cut]
        cuts = cuts or [aim.cut(blind) for aim in self._aims if aim.has_cut] or [blind.mean()]
        low, high = np.clip([min(cuts), max(cuts)], scores.min(), scores.max())
        unit = min((target.scale / 4 for target in self.targets), default=most)
        return float(low + high) / 2, max(min(unit, most), least, float(high - low) / 2)

    def _locate(self, census: Census) -> None:
        seen = self.seen._replace(mean=self.seen.mean + self._inflation)
        known = calibrate(self._bins.values, census.shares, self._bins_seen, seen)
        self._census, self._calibration = census, known
        self.targets = [locate(aim, known, census, self._measured.get(aim)) for aim in self._aims]

    def _steer(self) -> None:
        most = (
            int(
                min(
                    max(tuning.TILT_ROWS, 8 * len(self._tilt.shift)),
                    tuning.CENSUS_POOL_SHARE * self._cap,
                )
            )
            if self._tilt
            else 0
        )
        if self._tilt is None or most < 16 * ROUND:
            return
        sampler, known = self._run.sampler, self._calibration

        def score(z: np.ndarray) -> np.ndarray:
            return self._bins.surrogate(features_of(sampler, sampler.source.from_normals(z)))

        def appeal(scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
            """Each target gets an equal part of the scenarios."""
            variance = np.interp(scores, known.loss, known.cautious)
            logs = np.array([target.appeal(scores, variance) for target in self.targets])
            logs -= logs.max(axis=1, keepdims=True)
            logs -= np.log(np.exp(logs) @ weights)[:, None]
            return np.logaddexp.reduce(logs, axis=0)

        rows = 1 << most.bit_length() >> 1
        self._tilt = refitted(self._tilt, self._run.key(), rows, score, appeal)
        self.drawn += rows

    def _measure(self, target: Target, foretold: float, curves: Curves) -> tuple[float, float]:
        """A scouting round's quantile or probability, and its standard error."""
        if target.aim.level is None:
            found = curves.at(target.threshold, False)
            return found.value, max(found.standard_error, foretold * target.rarity / target.scale)
        tail, step = self.tail_at(target.aim.level), max(target.error, foretold)
        value = float(curves.brackets(np.array([tail]), target.threshold, step, 0)[1][0])
        change = min(2 * curves.at(value, False).standard_error, 0.9 * min(tail, 1 - tail))
        low, value, high = curves.brackets(
            tail + change * np.array([1, 0, -1]), value, step / 2, 3
        )[1]
        return float(value), max(value - low, high - value, 2 * foretold) / 2

    def _surprises(self, found: Round) -> float:
        """The share of scenarios that crossed a threshold against the surrogate."""
        known, seen, bins = self._calibration, found.seen, found.kept.bins
        guess, chance = known.loss[bins], np.ones(len(bins))
        chance[found.steps[0].rows] = found.steps[0].chance
        blur = np.maximum(seen.blur, known.noise[bins] / np.maximum(seen.effective, 1))
        far = (seen.mean - guess) ** 2 > tuning.SURPRISE**2 * (known.cautious[bins] + blur)
        crossed = np.zeros(len(bins), bool)
        for target in self.targets:
            gap = guess - target.threshold
            crossed |= (gap * (seen.mean - target.threshold) < 0) & (np.abs(gap) > target.scale)
        return float(np.sum((found.kept.weights / chance)[far & crossed])) / found.pool.size

    def _blind_kurtosis(self) -> float:
        """From how sample variances scatter. Real differences in them can only overstate it."""
        relative = self.seen.blur / self._calibration.noise[self._bins_seen]
        if not relative.any():
            # Unless the tails were probed, a payoff may be as rare as one in all of these samples.
            known = self.design.exact or self.design.probed
            return 3.0 if known else float(self._first * self._blind_cost)
        scatter = float(np.var(relative / relative.mean())) - 2 / self.seen.freedom[0]
        return 3 + min(self._blind_cost, tuning.PRIOR_NOISE) * max(scatter, 0)


def _outlying(features: np.ndarray, most: int, rng: np.random.Generator) -> np.ndarray:
    """At most so many rows, each the likelier the further it lies from the middle."""
    if len(features) <= most:
        return np.arange(len(features))
    squares = (features - np.median(features[:1024], axis=0)) ** 2
    distance = np.einsum("nc,c->n", squares, 1 / np.maximum(squares.mean(axis=0), 1e-300))
    order, ones = np.argsort(-distance), np.ones(len(features))
    chance = thinned(np.arange(1, len(order) + 1) ** -tuning.OUTLIER_APPEAL, ones, ones, most)
    return np.sort(order[systematic(np.minimum(chance, 1), rng)[:most]])
