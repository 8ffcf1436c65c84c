"""Whatever a source does between polls, what has been sent adds up to its catalog."""

import argparse
import asyncio
import random
from dataclasses import replace
from datetime import datetime

import pytest
from yarl import URL

from detector.errors import InputError
from detector.events import Event, Withdrawal
from detector.identity import resolve
from detector.units import DAY, HOUR, from_datetime
from stream_app.feeds import fdsn, web
from stream_app.feeds.memory import Memory
from stream_app.feeds.pollers import FdsnPoller, FeedPoller
from stream_app.feeds.query import Query
from stream_app.kafka import BrokerUnavailable
from tests.input.agencies import DIALECTS, Agency, Quake, geojson

NOW = web.now()
FAR = from_datetime(datetime(8999, 1, 1))


class Follower:
    """Each call of `poll` is a new run of the program, with only the state file left of the last."""

    def __init__(self, agency, kind, state, start=NOW - 100 * DAY):
        self.agency, self.kind, self.state, self.start = agency, kind, state, start
        self.sent = []
        self.send = self.sent.extend

    def poll(self, times=1, between=lambda: None):
        before = len(self.sent)
        asyncio.run(self._poll(times, between))
        return self.sent[before:]

    async def _poll(self, times, between):
        memory = Memory.load(self.state, "source")
        async with web.new_session() as session:
            if self.kind == "feed":
                poller = FeedPoller(session, URL(self.agency.url + "/feed.geojson"), memory, self.send)
            else:
                query = Query.from_args(argparse.Namespace(fdsn=self.agency.url, bbox=None, min_mag=None))
                service = fdsn.Service(session, query, web.Backoff(0.001, tries=3))
                await service.negotiate(following=True)
                poller = FdsnPoller(service, memory, self.send, self.start, None, 7 * DAY)
            for _ in range(times):
                await poller.poll()
                between()


@pytest.fixture(params=[*DIALECTS, "feed"])
def kind(request):
    return request.param


@pytest.fixture
def follower(kind, tmp_path):
    quakes = [Quake(f"q{n}", NOW - n * 40 * HOUR, NOW - n * 40 * HOUR) for n in range(1, 41)]
    with Agency(DIALECTS.get(kind, DIALECTS["usgs"]), quakes) as agency:
        yield Follower(agency, kind, tmp_path / "state.json")


def standing(items):
    return {(event.id, event.time, event.mag) for event in resolve(items)}


def listed(agency):
    return {(q.id, q.time, q.mag) for q in agency.quakes if not q.deleted}


def test_the_backfill_is_in_order_and_a_restart_repeats_nothing(follower):
    assert [event.id for event in follower.poll()] == [f"q{n}" for n in range(40, 0, -1)]
    assert follower.poll(2) == []


def test_random_revisions_deletions_and_restarts(follower, kind):
    rng, quakes = random.Random(kind), follower.agency.quakes

    def revise():
        quakes.append(Quake(f"new{len(quakes)}", NOW - rng.randrange(5 * DAY), web.now()))
        quake = rng.choice([q for q in quakes if q.time > NOW - 5 * DAY])
        quake.updated = max(web.now(), quake.updated + 1)
        action = rng.choice(["mag", "time", "deleted", "id"])
        if action == "id" and kind in ("usgs", "feed"):
            quake.id, quake.former_ids = quake.id + "'", (*quake.former_ids, quake.id)
        quake.mag += action == "mag"
        quake.time -= 1000 * (action == "time")
        quake.deleted ^= action == "deleted"

    for _ in range(4):
        follower.poll(4, revise)
    follower.poll(2)
    assert any(isinstance(item, Withdrawal) for item in follower.sent)
    assert standing(follower.sent) == listed(follower.agency)
    rng.shuffle(follower.sent)
    assert standing(follower.sent) == listed(follower.agency)


def test_an_event_that_comes_back_unchanged(follower):
    quake = follower.agency.quakes[1]
    follower.poll()
    follower.agency.quakes.remove(quake)
    assert follower.poll() == []
    assert [(type(item), item.id) for item in follower.poll()] == [(Withdrawal, quake.id)]
    follower.agency.quakes.append(quake)
    follower.poll()
    assert standing(follower.sent) == listed(follower.agency)


def test_an_emptied_source_withdraws_nothing(follower):
    follower.poll()
    follower.agency.quakes.clear()
    assert follower.poll(3) == []


def test_what_kafka_did_not_take_is_sent_again(follower):
    def fail(items):
        follower.send = follower.sent.extend
        raise BrokerUnavailable

    follower.send = fail
    with pytest.raises(BrokerUnavailable):
        follower.poll()
    assert standing(follower.poll()) == listed(follower.agency)


@pytest.mark.parametrize("kind", ["usgs", "emsc"])
def test_a_revision_of_an_event_older_than_30_days(follower):
    follower.poll()
    old = follower.agency.quakes[-1]
    old.mag, old.updated = 5.0, web.now()
    assert [(event.id, event.mag) for event in follower.poll(2)] == [(old.id, 5)]


@pytest.mark.parametrize("kind", ["usgs"])
def test_a_deleted_origin_beside_one_that_stands(follower):
    quake = follower.agency.quakes[0]
    follower.agency.quakes.append(replace(quake, id="other", former_ids=(quake.id,), deleted=True))
    assert standing(follower.poll()) == listed(follower.agency)
    assert follower.poll(2) == []


@pytest.mark.parametrize("kind", ["usgs"])
def test_a_backfill_that_broke_off_goes_on(follower):
    def send_once(items):
        follower.sent.extend(items)
        follower.agency.faults += [(500, "", {})] * 3

    follower.send = send_once
    with pytest.raises(web.Unavailable):
        follower.poll()
    assert 0 < len(follower.sent) < 40
    follower.send = follower.sent.extend
    follower.poll()
    assert [event.id for event in follower.sent] == [f"q{n}" for n in range(40, 0, -1)]


@pytest.mark.parametrize("kind", ["feed"])
def test_a_feed_that_rolls_on_or_is_served_stale(follower):
    agency = follower.agency
    stale = geojson(agency.quakes)
    follower.poll(2)
    assert agency.statuses == [200, 304]
    del agency.quakes[-5:]
    agency.quakes[0] = replace(agency.quakes[0], mag=3.0, updated=NOW)
    assert [(type(item), item.mag) for item in follower.poll(3)] == [(Event, 3)]
    agency.faults.append((200, stale, {}))
    assert "q1" not in [item.id for item in follower.poll()]


def test_a_file_that_is_no_state_is_left_alone(tmp_path):
    (tmp_path / "notes").write_text("my notes")
    with pytest.raises(InputError, match="no state file"):
        Memory.load(tmp_path / "notes", "source")


@pytest.mark.parametrize("kind", ["seiscomp", "old seiscomp"])
def test_a_rejected_origin_is_a_withdrawal(follower):
    quake = follower.agency.quakes[1]
    follower.poll()
    quake.rejected = True
    assert [(type(item), item.id) for item in follower.poll(2)] == [(Withdrawal, quake.id)]
    quake.rejected = False
    follower.poll()
    assert standing(follower.sent) == listed(follower.agency)


@pytest.mark.parametrize("kind", ["usgs", "emsc", "feed"])
def test_an_update_in_the_future_hides_no_later_version_and_no_other_event(follower, capsys):
    quake, old = follower.agency.quakes[0], follower.agency.quakes[-1]
    follower.poll()
    quake.mag, quake.updated = 3.0, FAR
    assert [(event.mag, event.updated <= web.now()) for event in follower.poll(3)] == [(3, True)]
    assert capsys.readouterr().err.count("updated 8999-01-01T00:00:00.000Z is in the future") == 1
    quake.mag, quake.updated = old.mag, old.updated = 4.0, web.now()
    follower.poll()
    assert standing(follower.sent) == listed(follower.agency)


@pytest.mark.parametrize("kind", ["usgs"])
def test_a_deletion_dated_in_the_future_is_sent_once_and_can_be_undone(follower):
    quake = follower.agency.quakes[0]
    follower.poll()
    quake.deleted, quake.updated = True, FAR
    assert [type(item) for item in follower.poll(3)] == [Withdrawal]
    quake.deleted, quake.updated = False, web.now()
    follower.poll()
    assert standing(follower.sent) == listed(follower.agency)


@pytest.mark.parametrize("kind", ["usgs", "feed"])
def test_an_update_in_the_future_that_an_earlier_release_remembered(follower):
    quake = follower.agency.quakes[0]
    follower.poll()
    memory = Memory.load(follower.state, "source")
    memory.sent[quake.id] = memory.sent[quake.id]._replace(updated=FAR, stamp=FAR)
    memory.save()
    quake.mag, quake.updated = 4.0, web.now()
    assert [(event.mag, event.updated <= web.now()) for event in follower.poll()] == [(4, True)]
