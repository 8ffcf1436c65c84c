"""The same checks for every alternative: against brute force, in batches, and across a restart."""

from dataclasses import replace
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest

from detector.baseline.levels import FRESH, LAG, MEMORY, RECENT
from detector.baseline.rates import TileRates
from detector.baseline.reference import Columns, Layout
from detector.baseline.usual import Usual
from detector.geometry.tiles import PlaneGrid
from detector.scanning.alternatives import MODULES, NAMES
from detector.scanning.cusum import Evidence
from detector.scanning.exceedance_curve import ExceedanceCurve
from detector.scanning.tracker import Tracker
from detector.scores import fine_tuning, gaps
from detector.units import DAY
from tests.detector.test_scan import between_times, feed

COUNT, DAYS, REFERENCE_DAYS = 150, 40, 100.0
GRID = PlaneGrid(1.0, 4.0, (0.0, 0.0), 1.0)
TILE = int(GRID.home(np.zeros(1), np.zeros(1))[0])

pytestmark = pytest.mark.parametrize("name", NAMES)


def alone(model, name, threshold, **bank):
    parameters, index = model._parameters, NAMES.index(name)
    return replace(
        parameters,
        thresholds=np.where(np.arange(len(NAMES)) == index, threshold, np.nan),
        rarities={index: ExceedanceCurve(np.array([0.0, 100]), np.array([0.0, -100]))},
        bank=parameters.bank._replace(**bank),
    )


def stored(days, weights, lag, memory):
    """For each event, what the earlier ones have left in the second of two stores."""
    age = np.maximum(days[:, None] - days, 0)
    return (np.exp(-age / memory) - np.exp(-age / lag)) / (1 - lag / memory) @ weights


def level(box, weights, reference):
    left = np.exp(-box.watched / MEMORY) * (1 + LAG / (MEMORY - LAG)) - np.exp(-box.watched / LAG) * LAG / (
        MEMORY - LAG
    )
    return stored(box.days, weights, LAG, MEMORY) / MEMORY + left * reference + box.prior


def supremum(box, gain, drain):
    """Over all change times, the sum of the gains less the drain for the time between the events."""
    cost = drain * np.diff(box.days, prepend=box.days[0])
    return np.array(
        [
            max(gain[s : k + 1].sum() - cost[s + 1 : k + 1].sum() for s in range(k + 1))
            for k in range(len(gain))
        ]
    )


def surge(box):
    weight = np.maximum(1, 10 ** (0.8 * (box.mag - box.bank.heavy_from)))
    faded = np.tril(np.exp(-np.maximum(box.days[:, None] - box.days, 0) / FRESH))
    count, top = faded.sum(1), (faded * weight).max(1)
    busy = 1 + np.maximum(stored(box.days, weight, FRESH, RECENT) / RECENT / 5, box.total / 1.25)
    return top / np.sqrt(busy) + (count - 1) * np.sqrt(np.minimum(top, 30)) / busy


def swarm(box):
    background, total = box.reference
    reference, shares = background + (total - background) * min(1, 7 * total), np.zeros(len(box.days))
    for k, gap in enumerate(np.diff(box.days, prepend=-np.inf)):
        usual = level(box, shares, reference)
        added = 7 * usual + box.bank.least_added
        shares[k] = min(1, gap / min(1, 0.5 / added[k]))
    return supremum(box, shares * np.log1p(added / usual), added)


def sustained(box):
    added = 7 * box.background + box.bank.least_added
    return supremum(box, np.log1p(added / (box.background + box.triggered)), added)


def flurry(box):
    """Each gain and each cost since the change time has faded by its own age."""
    added = 7 * box.total + 0.5
    gain, cost = np.log1p(added / box.total), added * np.diff(box.days, prepend=box.days[0])
    faded = np.exp(-np.maximum(box.days[:, None] - box.days, 0) / FRESH)
    return np.array(
        [
            max(faded[k, s : k + 1] @ (gain - cost)[s : k + 1] + faded[k, s] * cost[s] for s in range(k + 1))
            for k in range(len(gain))
        ]
    )


def outbreak(box):
    added = np.minimum(np.maximum(8, 4.5 * np.sqrt(30 * box.total)) / 30, 20 * box.total)
    return supremum(box, np.log1p(added * box.chance / box.background), added)


def clustering(box):
    state, tilts, delta = np.zeros(fine_tuning.STATE), np.zeros(fine_tuning.TILTS_SHAPE), []
    fine_tuning.reseed(state)
    for point, score in zip(box.point, box.score, strict=True):
        fine_tuning.tilts_at(point, tilts)
        delta.append(fine_tuning.score_and_learn(state, tuple(score), tilts, tuple(box.bank.weights()), 0.0))
    return supremum(box, np.clip(delta, -4, 4), box.bank.least_added)


def quickening(box):
    """ψ = w f² + 2 (w f)' on the axis of the log gap, by finite differences."""
    axis, f0, theta = gaps.LOG_GAPS, box.gap_score, 8.5
    gap = np.exp(axis)
    f1 = f0 - theta * gap + gap / (gap + 0.06) * np.maximum(1 - gap - f0, 0)
    weight = 1 / (gap + 0.025)
    psi0, psi1 = (weight * f**2 + 2 * np.gradient(weight * f, axis) for f in (f0, f1))
    seen = np.log(np.diff(box.days, prepend=-np.inf) * box.background)
    gain = box.chance**0.25 * (1.75 * np.interp(seen, axis, psi0 - psi1) / theta + 0.7 * box.spread)
    return supremum(box, np.clip(gain, -4, 4), 0.2 * box.bank.least_added)


def test_w_is_the_supremum_over_boxes_and_change_times(model, name, rng, monkeypatch):
    lattice, normal = GRID.lattice(TILE), Usual.normal
    # A tile that is all one place has no common factor, and its clock is the calendar's.
    monkeypatch.setattr(
        Usual, "normal", lambda *args: normal(*args)._replace(concentration=np.inf, background=1e-3)
    )
    time, position = np.sort(rng.integers(1, DAYS * DAY, COUNT)), rng.uniform(0, lattice.columns, (COUNT, 2))
    point, score = rng.normal(-1.5, 1, (COUNT, 3)), rng.normal(0.5, 0.5, (COUNT, 3))
    evidence = Evidence(
        *(time, time / DAY, position, 1 + rng.exponential(0.8, COUNT), rng.exponential(0.2, COUNT)),
        *(
            np.ones(COUNT, bool),
            point.astype("f4"),
            score.astype("f4"),
            np.zeros(COUNT),
            rng.normal(0, 1, COUNT),
        ),
    )
    rates = TileRates(
        lattice, rng.uniform(0, lattice.columns, (90, 2)), np.tile([0.6, 1.0], (90, 1)), REFERENCE_DAYS
    )
    parameters = alone(model, name, np.inf, learning_rate=0.0)
    _, trace = Tracker(GRID, TILE, parameters).run(evidence, rates)

    best = np.zeros(COUNT)
    for scale in MODULES[NAMES.index(name)].SCALES:
        centres = [at for at in range(2, lattice.columns - 1) if at % scale.step == 0]
        for centre in product(centres, repeat=2):
            inside, past = (
                np.abs(at - centre).max(1) < scale.step * scale.span / 2 for at in (position, rates.position)
            )
            if not inside.any():
                continue
            box = SimpleNamespace(
                days=time[inside] / DAY, watched=trace.watched[inside], bank=parameters.bank
            )
            box.mag, box.triggered = evidence.mag[inside], evidence.triggered[inside]
            box.point, box.score, box.chance = point[inside], score[inside], trace.weights[inside, 0]
            box.spread, box.gap_score = evidence.spread[inside], parameters.gap_score
            box.prior, box.reference = (
                scale.area * 2.5 / REFERENCE_DAYS,
                rates.weights[past].sum(0) / REFERENCE_DAYS,
            )
            box.background, box.total = (
                level(box, trace.weights[inside, k], box.reference[k]) for k in (0, 1)
            )
            best[inside] = np.maximum(best[inside], globals()[name](box))
    assert best.max() > 2
    assert trace.reached[:, NAMES.index(name)] == pytest.approx(best, rel=1e-3, abs=1e-3)


@pytest.fixture
def only(model, name):
    return replace(model, _parameters=alone(model, name, 9.0), _warm={})


@pytest.fixture
def tile(model, stream, change):
    events = stream(30, change((0.36, 0.36, 0.54, 0.54), 6, 5, 15), change((0.1, 0.7, 0.11, 0.71), 30, 9, 1))
    rounded = [event._replace(time=event.time // 600_000 * 600_000 + 600_000) for event in events]
    (tile,) = Layout(model.grid, Columns.of(rounded)).tiles
    return tile


def test_it_finds_a_change_alike_in_batches_and_one_by_one(only, tile, name):
    whole = feed(only, tile, [])
    assert {finding.kind for finding in whole[0]} <= {MODULES[NAMES.index(name)].KIND, "burst"}
    assert len(whole[0]) > 3
    assert feed(only, tile, between_times(tile)) == whole


def test_saving_and_restoring_changes_nothing(only, tile):
    assert feed(only, tile, between_times(tile)[::9], restoring=True) == feed(only, tile, [])
