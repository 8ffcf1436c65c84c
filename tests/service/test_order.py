"""The inbox and the merge, without a broker."""

import math
import random

from detector.events import Event
from stream_app.service.consumer.inbox import Fetched, Inbox, Record
from stream_app.service.router import ordering

HORIZON, NOW = 1000, 10**9


def test_the_inbox_gives_each_record_once_whatever_the_consumer_drops_or_repeats():
    rng = random.Random(0)
    log = sorted(rng.sample(range(3000), 2000))
    inbox, taken, on_the_way, position = Inbox(), [], [], 0
    inbox.assign([0])
    inbox.open({0: 100})
    for _ in range(5000):
        position = inbox.wanted()[1].get(0, position)
        end = min(position + rng.randrange(20), 3000)
        records = [Record(offset, b"") for offset in log if position <= offset < end]
        on_the_way += [Fetched(0, position, end, records, 3000, 0)] * rng.choice([0, 1, 1, 1, 1, 2])
        position = end
        while len(on_the_way) > rng.randrange(3):
            inbox.put([on_the_way.pop(0)])
        if rng.random() < 0.3:
            taken += [record.offset for fetched in inbox.take(0) for record in fetched.records]
    assert taken == [offset for offset in log if offset >= 100]


def lane(*times, backlog=False, heard_at=1.0):
    messages = (
        ordering.Message(at, [Event(time, 0, 0)], [], time, time, 0.0) for at, time in enumerate(times)
    )
    made = ordering.Lane(len(times), 0.0, highwater=len(times) + backlog, heard_at=heard_at)
    made.messages.extend(messages)
    return made


def take(*lanes, limit=100, moment=1.0):
    taken = ordering.take(dict(enumerate(lanes)), limit, HORIZON, NOW, moment)
    return [message.earliest for _, message in taken.messages], taken.behind


def test_a_partition_with_a_backlog_is_waited_for_but_not_for_ever():
    assert take(lane(1, 4, 5), lane(2, 3, backlog=True)) == ([1, 2, 3], {1})
    assert take(lane(4, 5), lane(backlog=True), moment=ordering.PATIENCE_SECONDS + 1) == ([4, 5], {1})


def test_only_the_distant_past_waits_for_news_of_an_empty_partition():
    assert take(lane(NOW - 5), lane(heard_at=0.01)) == ([NOW - 5], set())
    assert take(lane(5), lane(heard_at=0.01)) == ([], set())
    assert take(lane(5), lane(heard_at=ordering.GRACE_SECONDS)) == ([5], set())
    assert take(lane(5, heard_at=-math.inf)) == ([5], set())


def test_an_event_with_a_wrong_date_does_not_hold_up_its_partition():
    assert take(lane(1, 10**6, 3, 5), lane(2, 4, 6))[0] == [1, 2, 10**6, 3, 4, 5, 6]


def test_a_batch_does_not_end_among_events_at_one_time():
    assert take(lane(1, 2, 2, 2, 3), limit=2)[0] == [1, 2, 2, 2]


def test_an_empty_poll_does_not_make_offset_0_a_partitions_beginning():
    inbox = Inbox()
    inbox.open({0: None})
    inbox.put([Fetched(0, 0, 0, [], 1500, 0.0)])
    assert [one.highwater for one in inbox.take(0)] == [None]
    inbox.put([Fetched(0, 0, 100, [], None, 0.0, lost=True)])
    assert [(one.end, one.lost) for one in inbox.take(0)] == [(100, False)]
