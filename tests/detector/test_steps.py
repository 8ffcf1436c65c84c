"""The I-step and the O-step, against brute force and known regions."""

from itertools import product

import numpy as np
import pytest
import shapely

from detector.scanning import localization, paper

SHAPE, SQUARE, FAR = (64, 64), np.s_[12:28, 12:28], np.s_[50:54, 50:54]


@pytest.mark.parametrize("seed", range(20))
def test_o_step_equals_brute_force(seed):
    rng = np.random.default_rng(seed)
    time, delta = np.sort(rng.integers(0, 8, 10)), rng.normal(0.2, 1, 10)
    total, start = max((delta[time >= start].sum(), start) for start in time)
    assert localization.o_step(time, delta) == pytest.approx((time.searchsorted(start), total))


def mask(cells):
    found = np.zeros(SHAPE, bool)
    found[cells] = True
    return found


def i_step(counts, usual, seeds):
    return localization.i_step(counts, np.full(SHAPE, usual), counts * mask(seeds))


@pytest.mark.parametrize(("usual", "added"), [(0.01, 0.5), (0.1, 1.0), (2.0, 6.0), (0.01, 50.0)])
@pytest.mark.parametrize("seeds", [np.s_[16:24, 16:24], np.s_[10:30, 10:30]], ids=["too small", "too large"])
def test_the_i_step_finds_the_square_whose_rate_has_risen(rng, usual, added, seeds):
    truth = mask(SQUARE)
    found = [i_step(rng.poisson(usual + added * truth), usual, seeds) for _ in range(9)]
    assert np.median([(one & truth).sum() / (one | truth).sum() for one in found]) > 0.65


@pytest.mark.parametrize(
    ("events", "joins"), [(localization.APART / 2, False), (2 * localization.APART, True)]
)
def test_a_patch_apart_from_the_seeds_joins_only_with_evidence_of_its_own(events, joins):
    counts = 0.3 * mask(SQUARE) + events * mask(FAR) / mask(FAR).sum()
    assert i_step(counts, 0.001, FAR)[FAR].any()  # so it is dense enough
    found = i_step(counts, 0.001, SQUARE)
    assert found[SQUARE].mean() > 0.9
    assert found[FAR].any() == joins


def test_a_dense_core_does_not_cut_off_the_rest_of_a_sequence():
    counts = 3.0 * mask(SQUARE) + 1000 * mask(np.s_[19:21, 19:21])
    assert i_step(counts, 0.01, SQUARE)[SQUARE].all()


def test_a_place_that_is_as_busy_as_usual_is_left_out():
    usual = 0.01 + 5 * mask(np.s_[28:44, 12:28])
    counts = usual + 2 * mask(SQUARE)
    found = localization.i_step(counts, usual, counts * mask(SQUARE))
    assert found[SQUARE].mean() > 0.9
    assert not found[30:].any()


@pytest.mark.parametrize("rounds", [1, 3])
@pytest.mark.parametrize("seed", range(10))
def test_the_papers_rounds_reach_the_supremum_over_all_times_and_sets(seed, rounds):
    rng = np.random.default_rng(seed)
    (x, y), delta = rng.uniform(0, 5, (2, 8)), rng.normal(0.3, 1, 8)
    best = max(delta[start:] @ chosen[start:] for start in range(8) for chosen in product([0, 1], repeat=8))
    first, region, statistic = paper.maximise(np.arange(8), x, y, delta, 1.0, rounds)
    assert statistic == pytest.approx(best)
    assert first == np.flatnonzero(delta > 0)[0]
    assert shapely.contains_xy(region, x[delta > 0], y[delta > 0]).all()
