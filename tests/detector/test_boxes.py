"""What each box remembers, and its W, against brute force."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from detector.baseline.calendar import Calendar
from detector.baseline.timescales import Timescales
from detector.geometry.rows import ROW
from detector.geometry.tiles import PlaneGrid
from detector.scanning import cusum
from detector.scanning.channels import FADING, IN_BOXES, PACES, PLACE
from detector.scanning.parameters import Parameters
from detector.scanning.scan import Scan
from detector.scores import history, hyvarinen, inference
from detector.scores.history import BOXES_PER_SIZE, DECAYS, HALF_WIDTHS, MIDDLE, VISITS
from detector.scores.inference import Weights
from detector.units import DAY

SIDE = 12.0  # of the one tile, in δ and in kilometres
GRID = PlaneGrid(1.0, SIDE, (0.0, 0.0), 1.0)
TILE = int(GRID.home(np.zeros(1), np.zeros(1))[0])
PARAMETERS = Parameters(Calendar(), Timescales(1.0, 0.0), 0, 1.0, 2.0, Weights.poisson())
SIZES = np.arange(VISITS) // BOXES_PER_SIZE
MIDDLES = SIZES == MIDDLE


def scattered(rng, count, first_day, last_day, half_width=SIDE / 2):
    rows = np.empty(count, ROW)
    rows["time"] = np.sort(rng.uniform(first_day * DAY, last_day * DAY, count))
    rows["x"], rows["y"] = rng.uniform(-half_width, half_width, (2, count)).round(4) * 0.9999
    rows["mag"] = 1 + rng.exponential(0.4, count)
    return rows


def together(*parts):
    return np.sort(np.concatenate(parts), order="time")


def observe(rows):
    return Scan(GRID, TILE, PARAMETERS).observe(rows)[1:]


@pytest.fixture
def rows(rng):
    return together(scattered(rng, 200, 0, 30), scattered(rng, 60, 10, 14, half_width=0.4))


def test_a_box_holds_the_events_in_its_square_and_no_others(rows):
    (arrivals, _), points = observe(rows), np.c_[rows["x"], rows["y"]]
    for k, visit in np.ndindex(arrivals.box.shape):
        half_width = HALF_WIDTHS[SIZES[visit]]
        centre = points[k] + (1 - 2 * arrivals.place[k, visit]) * half_width
        inside = np.abs(points - centre).max(1) < half_width
        assert np.array_equal((arrivals.box == arrivals.box[k, visit]).any(1), inside)
    assert all(len(set(boxes)) == VISITS for boxes in arrivals.box)


def test_gaps_and_decaying_counts_equal_sums_over_the_boxs_events(rows):
    scan = Scan(GRID, TILE, PARAMETERS)
    _, arrivals, visits = scan.observe(rows)
    productivity = 10 ** (history._PRODUCTIVITY * (rows["mag"] - PARAMETERS.median_mag))
    for box in np.unique(arrivals.box):
        mine, record = arrivals.box == box, scan._boxes.records[box]
        days = rows["time"][mine.any(1)] / DAY
        assert visits.gap[mine][1:] == pytest.approx(np.diff(days), abs=2 * history._SHORTEST_GAP)
        kept = np.exp((days - days[-1]) / DECAYS[:, None])
        plain, thinned, weighted = record["counts"].reshape(3, -1)
        assert plain == pytest.approx(kept.sum(1), rel=5e-3)
        assert weighted == pytest.approx(kept @ productivity[mine.any(1)], rel=5e-3)
        assert ((thinned > 0) & (thinned <= plain * 1.0001)).all()
        assert record["cells"].sum() == pytest.approx(
            np.exp((days - days[-1]) / history.MEMORY).sum(), rel=1e-4
        )


def test_the_place_gap_of_evenly_spread_events_is_exponential(rng):
    rows = scattered(rng, 6000, 0, 1000)
    inner = np.maximum(np.abs(rows["x"]), np.abs(rows["y"])) < SIDE / 2 - 2  # all their boxes are full
    gaps = observe(rows)[1].place_gap[inner][:, MIDDLES][:, 0]
    assert stats.kstest(gaps, "expon").statistic < 0.03


def middle_rate(rows, last=300):
    """The mean rate of the middle boxes at the tile's centre, at their last events."""
    central = np.maximum(np.abs(rows["x"]), np.abs(rows["y"])) < 2
    return observe(rows)[1].rate[central][-last:, MIDDLES].mean()


@pytest.mark.parametrize("per_day", [0.05, 0.5])
def test_a_boxs_rate_is_that_of_a_poisson_stream(rng, per_day):
    count = round(per_day * 1500 * (SIDE / 2 / HALF_WIDTHS[MIDDLE]) ** 2)
    assert middle_rate(scattered(rng, count, 0, 1500)) == pytest.approx(per_day, rel=0.2)


def test_an_outage_lowers_no_rate(rng):
    rows = scattered(rng, 3000, 0, 300)
    interrupted = rows.copy()
    interrupted["time"][2500:] += 1000 * DAY
    assert middle_rate(interrupted, 20) == pytest.approx(middle_rate(rows, 20), rel=0.05)


def test_a_sequence_adds_little_to_the_background(rng):
    usual, sequence = scattered(rng, 1000, 0, 600), scattered(rng, 1000, 500, 502, half_width=0.4)
    plain, after = (observe(rows)[1].weights.sum(0) for rows in (usual, together(usual, sequence)))
    assert plain[0] > 0.85 * len(usual)
    assert (after - plain < 0.02 * len(sequence)).all()


def supremum(gaps, a, b, pace, fine_tune):
    """After each event: Δ, and over all change times the highest sum of Δ, each faded by its age."""
    days, delta, w, since = gaps.cumsum(), [], [], 0
    for k in range(len(gaps)):
        faded = np.exp((days[: k + 1] - days[k]) / (FADING * pace))
        earlier = np.exp((days[since:k] - days[k - 1]) / (FADING * pace))
        kappa = hyvarinen.fine_tuned(earlier @ a[since:k], earlier @ b[since:k]) if fine_tune else 1
        delta.append(min(kappa * a[k] - kappa**2 * b[k] / 2, cusum.LARGEST_DELTA))
        w.append(max(faded[start:] @ delta[start:] for start in range(k + 1)))
        since = since if w[-1] > 0 else k + 1
    return delta, w


@pytest.mark.parametrize("fine_tune", [False, True])
def test_w_is_the_supremum_over_boxes_and_change_times(rows, rng, fine_tune):
    f0 = Weights(*(rng.normal(0, 0.1, layer.shape).astype(np.float32) for layer in Weights.poisson()))
    found = Scan(GRID, TILE, replace(PARAMETERS, f0=f0, fine_tune=fine_tune)).advance(rows)
    arrivals, visits = observe(rows)
    scores = cusum.Scores(scored := inference.evaluate(f0, visits), scored[:0], fine_tune)
    for channel in range(IN_BOXES):
        a, b, delta, w = np.empty((4, *arrivals.box.shape))
        for at in np.ndindex(a.shape):
            a[at], b[at] = cusum._terms(visits, scores, *at, channel)
        for box in np.unique(arrivals.box):
            mine = arrivals.box == box
            delta[mine], w[mine] = supremum(visits.gap[mine], a[mine], b[mine], PACES[channel], fine_tune)
        assert w.max() > 2
        assert found["w"][:, channel] == pytest.approx(np.maximum(w.max(1), 0), rel=1e-4, abs=1e-4)
        is_reported = np.isclose(delta, found["delta"][:, [channel]], 1e-4, 1e-4)
        is_reported &= found["size"][:, [channel]] == SIZES
        assert np.where(is_reported, w, -np.inf).max(1) == pytest.approx(w.max(1), rel=1e-4, abs=1e-4)


def test_a_post_change_network_gives_the_delta_of_the_place_channel(rows):
    """f₁ has twice the rate of f₀ in time, and is the same in place."""
    f1 = Weights.poisson()
    f1.output[-1, inference.COMPONENTS : 2 * inference.COMPONENTS] = np.log(2)
    found = Scan(GRID, TILE, replace(PARAMETERS, f1=f1)).advance(rows)["delta"][:, [PLACE]]
    visits = observe(rows)[1]
    z = visits.gap * np.exp(visits.inputs[..., history.RATE_INPUT])
    psi = np.vectorize(hyvarinen.psi)
    assert np.isclose(psi(1 - z, -z) - psi(1 - 2 * z, -2 * z), found, 1e-3, 1e-4).any(1).all()
    assert found.std() > 0.01
