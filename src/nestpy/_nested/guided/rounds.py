"""One round: sort a pool, and take some of it through levels of ever more inner samples."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nestpy._engine.run import Run
from nestpy._engine.seeds import generator
from nestpy._nested.guided import tuning
from nestpy._nested.guided.calibration import Observations
from nestpy._nested.guided.planning import RoundPlan
from nestpy._nested.guided.policy import LOSS
from nestpy._nested.guided.pool import Bins, Census, Kept, Pool, sort_pool
from nestpy._nested.guided.thinning import thin
from nestpy._sampling.inner_design import InnerDesign
from nestpy._sampling.sampler import Batch, Sampler

_SOMETIMES_RANDOM = (
    "inner drew no random numbers in the pilot, so each scenario was priced once, but it drew some "
    'later. The interval leaves out the bias from that noise. Use method="uniform".'
)


class Reached(NamedTuple):
    """The kept ``rows`` that took a step, the chance that each had of it, and their forecasts."""

    rows: np.ndarray
    chance: np.ndarray
    forecast: np.ndarray


@dataclass(frozen=True)
class Round:
    """``seen`` has a row for each kept scenario, which took ``depth`` steps, or none."""

    plan: RoundPlan
    pool: Pool
    census: Census
    kept: Kept
    steps: list[Reached]
    depth: np.ndarray
    seen: Observations


def run_round(run: Run, pool: Pool, bins: Bins, design: InnerDesign, plan: RoundPlan) -> Round:
    """Spend at most the plan's samples: a limit kept by thinning harder, which adds no bias."""
    policy, rng, end = plan.policy, generator(run.key()), run.spent + plan.samples
    levels, entry = policy.levels, plan.entry * (plan.scenarios / pool.size)
    census, kept = sort_pool(run, pool, bins, entry)
    size = len(kept.ids)
    rows, chance = np.arange(size), np.minimum(kept.weights * entry[kept.bins], 1)
    mean, worth = policy.prior[LOSS][kept.bins], policy.ground.worth[kept.bins]
    blur, depth, steps = np.zeros(size), np.zeros(size, np.int64), []

    def take_in(step: int, *columns: np.ndarray) -> None:
        rows, more, more_blur, forecast, worth = columns
        if step:
            part = 1 - levels.counts[step] / levels.counts[step + 1]
            more = mean[rows] + part * (more - mean[rows])
            more_blur = (1 - part) ** 2 * blur[rows] + part**2 * more_blur
        mean[rows], blur[rows], depth[rows] = more, more_blur, step + 1
        forecast[:], _, worth[:] = policy.assess(step + 1, kept.bins[rows], more, more_blur)

    for step, cost in enumerate(levels.costs.tolist()):
        left = end - run.spent
        share = plan.spending[step] / plan.spending[step:].sum()
        share += 0 if step else tuning.FIRST_HEADROOM * (1 - share)
        room = int(max(min(share * left, left - 2 * levels.costs[step + 1 :].sum()) // cost, 1))
        taken, onward = thin(kept.weights[rows] * worth / chance, room, rng)
        rows, chance = rows[taken], chance[taken] * onward

        block, repeats = int(levels.blocks[step]), int(levels.repeats[step])
        more = sample(run, design, kept.values.take(rows, 0), kept.ids[rows], block, repeats)
        forecast, worth = np.empty((3, len(rows))), np.empty(len(rows))
        run.share_rows(functools.partial(take_in, step), rows, *more, forecast, worth)
        steps.append(Reached(rows, chance, forecast))
    seen = Observations(mean, blur, levels.counts[depth], np.append(1, levels.repeats)[depth] - 1)
    return Round(plan, pool, census, kept, steps, depth, seen)


def sample(
    run: Run,
    design: InnerDesign,
    values: np.ndarray,
    ids: np.ndarray,
    block: int,
    repeats: np.ndarray | int,
) -> tuple[np.ndarray, np.ndarray]:
    """Each scenario's mean over ``repeats`` fresh blocks, and the variance of that mean."""
    key, repeats = run.key(), np.full(len(ids), repeats, np.int64)
    mean, blur = np.empty((2, len(ids)))
    each = block * max(float(repeats.sum()), 1) / max(len(ids), 1)
    spans = [slice(*span) for span in run.spans(len(ids), each)]
    jobs = ((design, values[span], ids[span], key, block, repeats[span]) for span in spans)
    for span, found in zip(spans, run.map(_moments, jobs), strict=True):
        run.charge(block * int(repeats[span].sum()))
        mean[span], blur[span], unforeseen = found
        if unforeseen:
            run.warn(_SOMETIMES_RANDOM)
    return mean, blur


def _moments(
    sampler: Sampler,
    design: InnerDesign,
    values: np.ndarray,
    ids: np.ndarray,
    key: int,
    block: int,
    repeats: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, bool]:
    """A task: what `sample` returns, and whether a pricer taken to be exact drew random numbers."""
    # Copies, as an executor may hand over arrays that are read-only.
    batch = Batch(np.array(values), np.array(ids), key)
    if design.exact:
        samples, random = sampler.draw_watched(batch, 1)
        return samples, 0 * samples, random
    mean, squares = design.moments(sampler, batch, block, repeats)
    return mean, squares / (repeats * np.maximum(repeats - 1, 1)), False
