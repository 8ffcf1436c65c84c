"""Identity, the clock and the horizon."""

from itertools import permutations

import numpy as np
import pytest

from detector.engine.clock import Clock
from detector.engine.router import Router
from detector.events import Event, Withdrawal
from detector.identity import resolve
from detector.units import DAY, HOUR
from tests.engine import streams


class Feed:
    def __init__(self, model, **options):
        self.router, self.registry, self.watched = Router(model, **options), {}, {}
        self.zero = model.reference_end

    def event(self, day, **fields):
        return Event(self.zero + int(day * DAY), 0.1, 179.9, 2.0)._replace(**fields)

    def daily(self, first, last):
        return [self.event(day) for day in range(first, last + 1)]

    def send(self, *items, **options):
        routed = self.router.route(items, self.registry, **options)
        self.watched = {key: event for key, event in (self.watched | routed.events).items() if event}
        return routed

    @property
    def day(self):
        return (self.router.clock - self.zero) / DAY


@pytest.fixture
def feed(model):
    return Feed(model)


@pytest.mark.parametrize(
    ("versions", "mags"),
    [
        ([{"updated": 1, "mag": 2.0}, {"updated": 3, "mag": 3.0}, {"updated": 2, "mag": 4.0}], [3.0]),
        ([{"updated": 1, "mag": 2.0}, {"updated": 1, "mag": 3.0}], [3.0]),
        ([{"updated": 1, "mag": 2.0}, {"mag": 3.0}], [2.0]),
        ([{"updated": 1}, Withdrawal("a", 1)], []),
        ([{"updated": 1}, Withdrawal("a", 2), {"updated": 3, "mag": 5.0}], [5.0]),
        ([{"updated": 9}, Withdrawal("a")], []),
        (
            [
                {"updated": 1},
                {"id": "b", "updated": 2},
                {"id": "c", "aliases": ("a", "b"), "updated": 3, "mag": 4.0},
            ],
            [4.0],
        ),
        ([{"updated": 5, "mag": 4.0}, {"id": "b", "updated": 2}, {"aliases": ("b",), "updated": 1}], [4.0]),
        ([{"updated": 1}, {"id": "b", "aliases": ("a",), "updated": 2}, Withdrawal("b", 3)], []),
        ([{"id": None}, {"id": None, "mag": 2}, {"id": None, "mag": 2.5}], [2.0, 2.5]),
        ([{}, {"id": "b"}], [2.0, 2.0]),
    ],
)
def test_the_same_version_stands_in_every_order(model, versions, mags):
    for order in permutations(versions):
        feed = Feed(model)
        items = [one if isinstance(one, Withdrawal) else feed.event(1, **{"id": "a"} | one) for one in order]
        for item in items:
            feed.send(item)
        assert sorted(event.mag for event in feed.watched.values()) == mags
        assert sorted(event.mag for event in resolve(items)) == mags


def test_without_updated_the_last_arrival_stands(feed):
    feed.send(feed.event(1, id="a", mag=4.0), feed.event(1, id="a", mag=3.0))
    assert [event.mag for event in feed.watched.values()] == [3.0]


@pytest.mark.parametrize("revision", [{"mag": 0.5}, {"type": "quarry blast"}, {"time": 0}])
def test_a_revision_out_of_the_selection_removes_the_event(feed, revision):
    first = feed.event(1, id="a", updated=1)
    added = feed.send(first).changes
    removed = feed.send(first._replace(updated=2, **revision)).changes
    assert {tile: change.removed.tobytes() for tile, change in removed.items()} == {
        tile: change.added.tobytes() for tile, change in added.items()
    }
    assert feed.send(first).counts == {"repeated": 1}
    assert not feed.watched


def test_a_revision_that_the_tiles_cannot_see_rewinds_nothing(feed):
    feed.send(feed.event(1, id="a", updated=1))
    routed = feed.send(feed.event(1, id="a", updated=2, type="earthquake"))
    assert (routed.changes, routed.events["a"].type) == ({}, "earthquake")


def test_every_message_is_counted(feed):
    feed.send(*feed.daily(1, 20))
    old = feed.event(2, mag=3.0)
    routed = feed.send(
        *(old, feed.event(15, id="a"), feed.event(15.5, id="a"), Withdrawal("a")),
        *(feed.event(20), feed.event(21, mag=0.1), feed.event(-1)),
    )
    names = "refused", "new", "late", "revised", "withdrawn", "repeated", "filtered", "before_reference"
    assert routed.counts == dict.fromkeys(names, 1)
    ((index, reason),) = routed.refused
    assert index == 0
    assert "horizon of 7d" in reason


def test_an_event_beyond_the_horizon_can_be_neither_moved_nor_withdrawn(feed):
    feed.send(feed.event(5, id="a", updated=1), *feed.daily(6, 16))
    routed = feed.send(feed.event(15, id="a", updated=2), Withdrawal("a"))
    assert (len(routed.refused), routed.changes) == (2, {})


def test_a_new_depth_beyond_the_horizon_is_taken_and_leaves_the_tiles_alone(feed):
    feed.send(feed.event(5, id="a", updated=1), *feed.daily(6, 16))
    routed = feed.send(feed.event(5, id="a", updated=2, depth=7.0))
    assert (routed.counts, routed.events["a"].depth, routed.changes) == ({"revised": 1}, 7.0, {})


def test_each_source_has_its_own_horizon(feed):
    ahead = [*feed.daily(300, 330), feed.event(310.5)]
    routed = feed.send(*ahead, sources=[0] * len(ahead), behind=[1])
    assert ([index for index, _ in routed.refused], routed.clock) == ([31], None)
    assert not feed.send(*feed.daily(1, 30), sources=[1] * 30, behind=[1]).refused
    assert feed.day == 28
    feed.send()
    assert feed.day == 328
    feed.send(behind=[1])
    assert feed.day == 328


@pytest.mark.parametrize("day", [13, 400, 40_000])
def test_a_stray_moves_no_clock(feed, day):
    feed.send(*feed.daily(1, 10), sources=[0] * 10)
    for updated in range(5):
        feed.send(feed.event(day + updated / 24, id="stray", updated=updated), sources=[0])
    assert feed.day <= 10
    assert feed.send(feed.event(10.5), feed.event(11), sources=[0, 0]).counts == {"new": 2}


def test_the_clock_resumes_after_an_outage(feed):
    feed.send(*feed.daily(1, 10), *feed.daily(200, 201))
    assert feed.day == 8
    feed.send(feed.event(202))
    assert feed.day == 200


def test_a_sparse_stream_has_a_clock(model, monkeypatch):
    monkeypatch.setattr(type(model), "mean_gap", 30 * DAY)
    feed = Feed(model, horizon=HOUR)
    feed.send(*(feed.event(day) for day in (10, 50, 130, 150, 5000)))
    assert feed.day == 50


def test_events_outside_the_selection_show_that_time_passes(feed):
    feed.send(*(feed.event(day, mag=0.1) for day in (1, 2, 3)))
    assert (feed.day, feed.watched) == (1, {})


def test_the_clock_does_not_depend_on_the_order():
    for order in permutations([1, 4, 9, 12, 40, 45]):
        clock = Clock(reach=10)
        for time in order:
            clock.add(time)
        assert clock.time == 4


def test_the_short_cut_for_new_events_changes_nothing(model, monkeypatch):
    rng = np.random.default_rng(3)
    items = streams.deliveries(streams.catalog(model, rng), rng, lateness=9 * DAY)

    def outcome():
        router, registry = Router(model), {}
        parts = streams.batches(items, np.random.default_rng(0), 30)
        routed = [router.route(part, registry, sources=[0] * len(part)) for part in parts]
        return [(one.outcomes, one.late, one.events, one.records) for one in routed], router.snapshot()

    quick = outcome()
    monkeypatch.setattr(Router, "_take_first", lambda *_: None)
    assert outcome() == quick
