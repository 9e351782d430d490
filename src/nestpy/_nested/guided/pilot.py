"""Learn the model: fit a surrogate, and correct it by scouting rounds near the thresholds."""

import math
from collections.abc import Sequence

import numpy as np

from nestcore.guided.pool import BINS
from nestpy._engine.run import Run
from nestpy._engine.seeds import generator
from nestpy._nested.guided import tuning
from nestpy._nested.guided.blind import Blind
from nestpy._nested.guided.calibration import Calibration, Observations, calibrate
from nestpy._nested.guided.mixture import Curves
from nestpy._nested.guided.planning import Allowance, Knowledge, RoundPlan, plan_round
from nestpy._nested.guided.pool import Bins, Census, Pool, sort_pool
from nestpy._nested.guided.rounds import Round, run_round
from nestpy._nested.guided.surrogate import features_of, fit_surrogate
from nestpy._nested.guided.targets import Target, locate
from nestpy._nested.guided.tilt import Tilt, refitted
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
    _census: Census
    _inflation: np.ndarray

    def __init__(self, run: Run, aims: Sequence[Aim], cap: int, blind: Blind) -> None:
        self._run, self._aims, self._cap, self._blind = run, aims, cap, blind
        self.design, self.seen, self.drawn = blind.design, blind.seen, 0
        self._features, self._fitted = blind.features[blind.rows], np.arange(len(blind.rows))
        self._rng, self._whole_set = generator(run.key()), not run.sampler.source.endless
        self._tilt = Tilt.none(normals) if (normals := run.sampler.source.normals) else None
        self._measured: dict[Aim, tuple[float, float]] = {}
        self._kurtosis, self._pockets, self.targets = 3.0, 0.0, list[Target]()
        self._fit(np.ones(len(blind.rows)))
        self._locate(blind.census(self._bins))
        self._kurtosis = blind.kurtosis(self._calibration.noise[self._bins_seen])
        self._survey(tuning.TILT_STEPS)

    @property
    def knowledge(self) -> Knowledge:
        # Noise may put a few of so many rows well beyond a threshold, but not this far.
        seen, known = self.seen, self._calibration
        blur = np.maximum(seen.blur, known.noise[self._bins_seen] / seen.effective)
        depths = self._defiance(seen, self._bins_seen) - tuning.SURPRISE * np.sqrt(blur)
        depth = max(float(depths.max()), 0.0)
        pockets = max(self._pockets, (depth > 0) / len(depths))
        return Knowledge(
            self.design, known, self._census, self.targets, self._kurtosis, pockets, depth
        )

    def tail_at(self, level: float) -> float:
        """The probability beyond a quantile. Between two given scenarios, it is half-way."""
        source = self._run.sampler.source
        if source.endless or source.weights is not None:
            return 1 - level
        return float(1 - (empirical.rank(level, source.size) - 0.5) / source.size)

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
        weights = found.kept.weights[rows] / found.steps[0].chance / found.pool.size
        defying = float(weights @ (self._defiance(seen, bins) > 0))
        self._pockets = max(tuning.POCKET_MEMORY * self._pockets, defying)
        self.seen, self._bins_seen = self.seen.joined(seen), np.append(self._bins_seen, bins)
        if not refit:
            self._inflation = np.append(self._inflation, np.zeros(len(rows)))
            self._locate(max(self._census, found.census, key=lambda census: census.size))
            return
        # By their chance of entry, which is near a threshold and does not depend on their samples.
        room = max(tuning.FIT_ROWS, tuning.ROWS_PER_TERM * self._features.shape[1])
        urgency = found.plan.entry[bins] * self._rng.random(len(rows))
        chosen = len(self._features) + np.sort(np.argsort(-urgency)[:room])
        self._fitted = np.append(self._fitted, chosen)
        features = features_of(self._run.sampler, found.kept.values[rows])
        self._features = np.concatenate([self._features, features])
        blur = self._calibration.noise[self._bins_seen] / self.seen.effective
        self._fit(1 / (self._calibration.cautious[self._bins_seen] + blur))
        self._survey(1)

    def _fit(self, precision: np.ndarray) -> None:
        """Fit the surrogate to the chosen rows, and sort all the rows into its bins."""
        rows, seen, work = self._fitted, self.seen, self._run.limit * self._run.sampler.cost
        surrogate, parameters, _ = fit_surrogate(
            self._features[rows], seen.mean[rows], seen.blur[rows], precision[rows], work
        )
        scores = surrogate(self._features)
        self._bins = Bins(surrogate, *self._focus(scores, surrogate(self._blind.features)))
        self._bins_seen = self._bins.of(scores)
        # Errors on the rows that were fitted understate those to come.
        optimism = math.sqrt((len(rows) + parameters) / (len(rows) - parameters))
        self._inflation = np.zeros(len(scores))
        self._inflation[rows] = (optimism - 1) * (seen.mean - scores)[rows]

    def _survey(self, tilt_steps: int) -> None:
        """With no inner samples: tilt the scenarios, then count the bins and place the targets."""
        most = tuning.CENSUS_POOL_SHARE * self._cap
        size = max(tuning.CENSUS_EVENTS / min(t.rarity for t in self.targets), tuning.TILTED_CENSUS)
        if self._tilt:
            size = tuning.TILTED_CENSUS
            needed = tuning.TILT_ROWS_PER_NORMAL * len(self._tilt.shift)
            rows = max(min(tuning.TILT_ROWS, most), min(needed, tuning.MOST_TILT_SHARE * self._cap))
            rows = 1 << int(rows).bit_length() >> 1
            for _ in range(tilt_steps * (rows >= tuning.LEAST_TILT_ROWS)):
                self._tilt = refitted(self._tilt, self._run.key(), rows, self._score, self._appeal)
                self.drawn += rows
        pool = self._pool(int(min(size, most)))
        self._locate(sort_pool(self._run, pool, self._bins, np.zeros(BINS))[0])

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
        unit = min((tuning.BIN_UNIT * target.scale for target in self.targets), default=most)
        return float(low + high) / 2, max(min(unit, most), least, float(high - low) / 2)

    def _locate(self, census: Census) -> None:
        seen = self.seen._replace(mean=self.seen.mean + self._inflation)
        known = calibrate(self._bins.values, census.shares, self._bins_seen, seen)
        self._census, self._calibration = census, known
        self.targets = [locate(aim, known, census, self._measured.get(aim)) for aim in self._aims]

    def _score(self, z: np.ndarray) -> np.ndarray:
        sampler = self._run.sampler
        return self._bins.surrogate(features_of(sampler, sampler.source.from_normals(z)))

    def _appeal(self, scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """As `refitted` wants it, with an equal part of the scenarios for each target."""
        variance = np.interp(scores, self._calibration.loss, self._calibration.cautious)
        logs = np.array([target.appeal(scores, variance) for target in self.targets])
        logs -= logs.max(axis=1, keepdims=True)
        logs -= np.log(np.exp(logs) @ weights)[:, None]
        return np.logaddexp.reduce(logs, axis=0)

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

    def _defiance(self, seen: Observations, bins: np.ndarray) -> np.ndarray:
        """How far each row clearly lies beyond a threshold that the surrogate kept it well from."""
        known, furthest = self._calibration, np.zeros(len(bins))
        guess, blur = known.loss[bins], np.maximum(seen.blur, known.noise[bins] / seen.effective)
        far = (seen.mean - guess) ** 2 > tuning.SURPRISE**2 * (known.cautious[bins] + blur)
        for target in self.targets:
            gap = target.threshold - guess
            beyond = np.sign(gap) * (seen.mean - target.threshold) - np.sqrt(blur)
            furthest = np.maximum(furthest, beyond * (far & (np.abs(gap) > target.scale)))
        return furthest
