"""Follows live sources until it is stopped."""

import asyncio
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import aiohttp
from yarl import URL

from detector.catalogs.problems import Item
from detector.events import Event
from detector.units import HOUR, SECOND, format_time
from stream_app.feeds import fdsn, web, websocket
from stream_app.feeds.memory import Memory, default_path
from stream_app.feeds.pollers import FdsnPoller, FeedPoller, Send
from stream_app.feeds.query import Query
from stream_app.feeds.signs import SignSender
from stream_app.feeds.topic import EventsTopic
from stream_app.feeds.vitals import FeederVitals

_HORIZON_CHECK_SECONDS = 60  # between checks of the monitor's floor, as a backfill sends very often
_RECENT = HOUR  # events younger than this are within any usable horizon


@dataclass(frozen=True)
class Plan:
    query: Query | None
    feed: URL | None
    socket: URL | None
    start: int | None
    end: int | None
    interval: int
    lookback: int
    state: Path | None

    @property
    def first_wait(self) -> float:
        return min(1, self.interval / SECOND)


def _sender(topic: EventsTopic, vitals: FeederVitals) -> Send:
    """A function that sends items to the topic, and warns if they are older than the horizon."""
    asked = -math.inf

    def send(items: list[Item]) -> None:
        nonlocal asked
        recent = web.now() - _RECENT
        has_old = any(isinstance(item, Event) and item.time < recent for item in items)
        if has_old and time.monotonic() - asked > _HORIZON_CHECK_SECONDS:
            if late := topic.describe_overdue(items):
                web.say(f"Warning: {late}")
            asked = time.monotonic()
        topic.send(items)
        vitals.note_sent(items)

    return send


async def follow(
    plan: Plan, connect: Callable[[], EventsTopic], vitals: FeederVitals, signs: SignSender
) -> None:
    async def attempt() -> tuple[EventsTopic, str]:
        topic = connect()
        return topic, topic.identity()

    topic, identity = await vitals.backoff(plan.first_wait).retry(attempt)
    send, send_sign = _sender(topic, vitals), partial(signs.send, topic)
    async with web.new_session() as session:
        jobs = []
        if plan.query or plan.feed:
            poller = await _poller(plan, session, send, identity, vitals)
            # Finish the backfill before any live event is sent. A refusal of this first poll is fatal, since
            # it means a wrong option. Later ones are retried.
            await vitals.backoff(plan.first_wait).retry(partial(_poll, poller, send_sign))
            vitals.note_poll()
            jobs.append(_keep_polling(poller, plan, vitals, send_sign))
        if plan.socket:
            jobs.append(websocket.listen(session, plan.socket, send, send_sign, plan.first_wait, vitals))
        await asyncio.gather(*jobs)


async def _poller(
    plan: Plan, session: aiohttp.ClientSession, send: Send, identity: str, vitals: FeederVitals
) -> FdsnPoller | FeedPoller:
    asked = f"{plan.query.url} {plan.query.areas} {plan.start} {plan.end}" if plan.query else plan.feed
    source = f"{identity} {asked}"
    memory = Memory.load(plan.state or default_path(source), source)
    if (last := memory.reached or memory.polled) is not None:
        web.say(f"Resuming from {format_time(last)}, as kept in {memory.path}")
    else:
        web.say(f"Starting afresh; progress is kept in {memory.path}")
    memory.save()  # fail early if the folder is not writable
    if plan.query:
        service = fdsn.Service(session, plan.query, vitals.backoff(plan.first_wait))
        # Text and QuakeML write ids differently, so a feeder that began with QuakeML must keep to it.
        has_quakeml = any(name.startswith(("smi:", "quakeml:")) for name in memory.sent)
        await service.negotiate(following=True, prefer_text=not has_quakeml)
        return FdsnPoller(service, memory, send, plan.start, plan.end, plan.lookback)
    assert plan.feed
    return FeedPoller(session, plan.feed, memory, send)


async def _poll(poller: FdsnPoller | FeedPoller, send_sign: Callable[[], None]) -> None:
    await poller.poll()
    if not poller.finished:
        send_sign()


async def _keep_polling(
    poller: FdsnPoller | FeedPoller, plan: Plan, vitals: FeederVitals, send_sign: Callable[[], None]
) -> None:
    async def poll() -> None:
        try:
            await _poll(poller, send_sign)
        except web.Refused as refusal:
            raise web.Unavailable(str(refusal)) from None

    backoff = vitals.backoff(plan.first_wait)
    while not poller.finished:
        await asyncio.sleep(plan.interval / SECOND)
        await backoff.retry(poll)
        vitals.note_poll()
