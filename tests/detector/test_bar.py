"""The bar: its steps, the thresholds that follow from it, and its state."""

from dataclasses import replace

import numpy as np
import pytest

from detector.baseline.reference import Columns, route
from detector.scanning.bar import LOWEST, MOST_COUNTED, REMEMBERED_ARLS, STEP, Bar
from detector.scanning.channels import NAMES
from detector.scanning.peaks import HEIGHTS
from detector.scanning.scored import SCORED
from detector.units import DAY


@pytest.fixture
def arl(model):
    return round(model.settings.arl_days * DAY)


@pytest.fixture
def bar(model):
    """At 0, in an ARL that began at time 0."""
    return replace(model.rule.cold(), height=0.0).at(0)


def after(bar, *notifications):
    """So many in each of the following ARLs."""
    for count in notifications:
        bar = bar.having_notified(count)
        bar = bar.at(bar.review_at)
    return bar


@pytest.mark.parametrize(
    ("notifications", "steps"), [((1,), 0), ((0,), -1), ((2,), 1), ((3, 0, 0), 0), ((0, 0, 0, 1), -3)]
)
def test_it_steps_up_for_each_notification_beyond_the_promise_and_down_for_none(bar, notifications, steps):
    assert after(bar, *notifications).height == pytest.approx(steps * STEP)


def test_a_crisis_raises_it_only_a_little_and_only_once_its_arl_is_over(bar, arl):
    during = bar.having_notified(60).at(arl // 2).having_notified(40).at(arl - 1)
    assert during.thresholds.tolist() == bar.thresholds.tolist()
    assert during.at(arl).height == pytest.approx((MOST_COUNTED - 1) * STEP)


def test_it_sinks_no_lower_than_its_floor(bar):
    assert after(bar, *[0] * round(5 - LOWEST / STEP)).height == LOWEST


def test_an_outage_moves_nothing(bar, arl):
    at_once, much_later = bar.having_notified(1).at(arl), bar.having_notified(1).at(50 * arl + 5)
    assert (much_later.height, much_later.review_at) == (0, 51 * arl)
    assert much_later.thresholds.tolist() == at_once.thresholds.tolist()


def test_with_a_fixed_threshold_it_stands_still(model, arl):
    watch = model.rule.watch._replace(settings=replace(model.settings, fixed_threshold=True))
    bar = replace(model.rule, watch=watch)
    for k, count in enumerate([9, 0, 0, 0, 3]):
        bar = bar.at(k * arl).having_notified(count)
        assert bar.thresholds.tolist() == model.rule.thresholds.tolist()


def power_law(bar, arls):
    """Each channel's peaks reach a height h at the rate of 1000 / h² in an ARL."""
    return replace(bar, rates=np.tile(1000 / HEIGHTS**2, (len(NAMES), 1)), arls=arls, reference_arls=arls)


@pytest.mark.parametrize("height", [-1.0, 0.0, 2.0])
def test_a_channels_peaks_reach_its_threshold_as_often_as_its_share_allows(bar, height):
    thresholds, shares = replace(power_law(bar, 1e6), height=height).thresholds, bar.watch.shares
    assert 1000 / thresholds**2 == pytest.approx(shares * np.exp(-height), rel=1e-4)


def test_thresholds_go_on_rising_beyond_the_highest_peak_that_was_seen(bar):
    thresholds = np.array([replace(bar, height=height).thresholds for height in np.arange(0, 12.0)])
    thresholds = thresholds[:, bar.watch.shares > 0]
    assert np.isfinite(thresholds).all()
    assert (np.diff(thresholds, axis=0) >= 0).all()
    assert (thresholds[-1] > 3 * thresholds[0]).all()


def test_the_counts_of_peaks_follow_the_stream(bar):
    """Peaks come four times as often as in the reference, so in the end the thresholds are twice as high."""
    start = now = replace(power_law(bar, REMEMBERED_ARLS), height=-1.0)
    for _ in range(round(6 * REMEMBERED_ARLS)):
        now = after(replace(now, peaks=4 * start.rates), 1)
    common = bar.watch.shares > 0.1  # the others' thresholds lie beyond their peaks
    assert now.thresholds[common] == pytest.approx(2 * start.thresholds[common], rel=0.02)


@pytest.mark.parametrize("restoring", [False, True])
def test_it_judges_alike_in_any_batches_and_across_restarts(model, stream, change, restoring):
    events = stream(25, change((0.36, 0.36, 0.54, 0.54), 30, day=5, days=10))
    ((tile, rows),) = route(model.grid, Columns.of(events)).items()
    whole = model.scan(tile).advance(rows)
    in_parts, bar = whole.copy(), model.rule.at(events[0].time).having_notified(2)
    expected = bar.judge(whole)
    for part in np.array_split(in_parts, 60):
        bar = (Bar.restore(bar.watch, bar.state()) if restoring else bar).judge(part)
    assert 0 < np.count_nonzero(whole["news"]) < whole["crossed"].sum() / 10
    assert (whole["statistic"] >= whole["threshold"])[whole["crossed"]].all()
    for name in SCORED.names:
        np.testing.assert_array_equal(in_parts[name], whole[name], name)
    np.testing.assert_equal(bar.state(), expected.state())
