"""The probe of a pricer, and the blocks that it chooses."""

import math

import numpy as np
import pytest
from scipy import stats

import nestpy
from nestpy._engine.run import Run
from nestpy._sampling.inner_design import InnerDesign, _Blocks
from nestpy._sampling.probe import probe
from nestpy._sampling.sampler import Batch

SLOPES = np.array([3.0, -1.0, 0.0, 2.0]) / 14**0.5


def digital(scenario, z, slopes, strike):
    along = 0.0
    for k in range(4):
        along += slopes[k] * z[k]
    if along > 7 and scenario[0] > 0:
        return math.nan
    return 1.0 if along > strike else 0.0


def probed(strike, scenario=0.0, **options):
    values = np.full((1, 1), scenario)
    sampler = nestpy.Model(values, digital, normals=4, args=(SLOPES, strike))._sampler()
    with Run(sampler, 40_000, rng=0, workers=1) as run:
        return sampler, probe(run, values, run.remaining, **options)


@pytest.mark.parametrize("strike", [0.0, 2.0, 4.5])
def test_blocks_are_unbiased_and_beat_independent_samples(strike):
    sampler, design = probed(strike)
    batch, truth = Batch(np.zeros((1, 1)), np.zeros(1, np.int64), 5), stats.norm.sf(strike)
    (mean,), (squares,) = design.moments(sampler, batch, 64, 2000)
    assert mean == pytest.approx(truth, abs=4 * math.sqrt(squares) / 2000)
    assert 64 * squares / 2000 < truth * (1 - truth) / 4


def test_a_constant_is_kept_exactly():
    sampler, design = probed(-99.0)[0], probed(2.0)[1]
    mean, squares = design.moments(sampler, Batch(np.zeros((3, 1)), np.arange(3), 5), 16, 4)
    assert (mean.tolist(), squares.tolist()) == ([1, 1, 1], [0, 0, 0])


def test_a_pricer_that_fails_far_out_and_one_told_to_keep_independent_samples():
    assert probed(4.5)[1].gains
    assert not probed(9.0, scenario=1.0)[1].probed
    assert not probed(4.5, quasi_random=False)[1].gains


def test_blocks_drawn_apart_are_those_drawn_together():
    """A book draws its minor normals itself, and no two blocks may share them."""
    market = nestpy.Market(0.0, {"A": nestpy.GBM(100, 0.2)})
    option = nestpy.Position(nestpy.instruments.Asian("A", "call", 100, 1, 50))
    sampler = nestpy.Portfolio([option], market, 0.01)._sampler_to_calibrate()
    design = InnerDesign((2.0,), 1, np.empty((0, sampler.normals)))
    blocks, batch, row = _Blocks(sampler, design, 8), sampler._some(1), np.zeros(1, np.int64)
    apart = [blocks.draw(batch, row, row + start, row + 1)[0] for start in range(3)]
    assert apart == pytest.approx(blocks.draw(batch, row, row, row + 3), rel=1e-12)
