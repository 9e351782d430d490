"""Run a design on the whole pool, in waves that steer its cost to the budget."""

import math
from collections.abc import Iterator

import numpy as np

from nestpy._engine.run import Run
from nestpy._nested.guided.design import Design
from nestpy._nested.guided.ladder import Haul, Order, climb
from nestpy._nested.guided.pool import Bins
from nestpy._sampling.scenarios import ScenarioStream

_LADDERS_IN_WAVE = 40  # Fewer make the cost too lumpy to steer by.
_LADDERS_IN_TASK = 24
_HEADROOM = 1.6  # A wave may spend this many times its share before it is thinned.
_LAST_AIM = 0.92  # The last wave has no headroom, so it aims low.
_TASK_VALUES = 1 << 22


def run_waves(
    run: Run, bins: Bins, plan: Design, thresholds: np.ndarray, budget: int, scouting: bool
) -> Iterator[tuple[Haul, bool]]:
    """The haul so far after each task, and whether that task ended a wave."""
    top, whole_set = plan.ladder.top, run.sampler.source.size is not None
    source, haul = ScenarioStream(run.key(), plan.scenarios), None
    done, spent, foretold = 0, 0, 0.0
    while done < plan.scenarios:
        left, rest = budget - spent, plan.scenarios - done
        least = max(_LADDERS_IN_WAVE * top, budget / (2 if scouting else 8))
        part = max(0.5 if done else 0.125, least / left)
        if run.tolerance and not scouting:  # Short waves, as it may stop after any of them.
            part = max(least, budget / 8) / left
        size = rest if part > 0.6 else math.ceil(part * rest)
        if size < rest and not whole_set:
            size = _aligned(run, done + size, rest) - done
        share = left * size / rest
        allowance = left if size == rest else min(_HEADROOM * share, left - 0.3 * (left - share))
        # The rehearsal is trusted as far as ten ladders' worth of real cost.
        overrun = (spent + 10 * top) / (foretold + 10 * top)
        price = plan.rehearsal.price(share * (_LAST_AIM if size == rest else 1) / size / overrun)
        order = Order(bins, plan.ladder, thresholds, source, price, scouting)
        cuts = _cuts(run, plan, done, size, share)
        jobs = [(order, a, b, int(allowance * (b - a) / size)) for a, b in cuts]
        for number, more in enumerate(run.map(climb, jobs), 1):
            run.charge(int(more.samples.sum()))
            haul = more if haul is None else haul.plus(more)
            yield haul, number == len(jobs)
        assert haul is not None
        done, spent = done + size, int(haul.samples.sum())
        foretold += plan.rehearsal.cost(price) * size


def _aligned(run: Run, position: int, stretch: float) -> int:
    """Moved to the edge of a page if that is a small move, so that no page is generated twice."""
    page = run.sampler.task_rows
    return position - position % page if stretch >= 16 * page else position


def _cuts(run: Run, plan: Design, first: int, size: int, samples: float) -> list[tuple[int, int]]:
    sampler = run.sampler
    least, most = sampler.task_samples
    work = samples + size * sampler.scenario_cost
    held = min(size, samples / plan.ladder.rungs[1]) * (sampler.width + 4 * len(plan.ladder.rungs))
    tasks = max(work / min(max(work / 8, 4 * least), 4 * most), held / _TASK_VALUES)
    tasks = max(min(round(tasks), int(samples / (_LADDERS_IN_TASK * plan.ladder.top)), size), 1)
    edges = [_aligned(run, first + size * k // tasks, 4 * size / tasks) for k in range(1, tasks)]
    return list(zip([first, *edges], [*edges, first + size], strict=True))
