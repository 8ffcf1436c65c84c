"""Polls a source: fetches its events, sends the new and changed ones, and only then records them as sent."""

from collections.abc import Callable

import aiohttp
from yarl import URL

from detector.catalogs.problems import Item, Unusable, counted
from detector.events import Event, Withdrawal
from detector.identity import names
from detector.units import DAY, HOUR, SECOND, format_time
from stream_app.feeds import web
from stream_app.feeds.fdsn import Service
from stream_app.feeds.memory import Memory, News, current

Send = Callable[[list[Item]], None]

_OVERLAP = 600 * SECOND  # each poll reaches back this far, for clock skew and services that index late
_SWEEP_EVERY = 10  # polls between full sweeps, if the service supports `updatedafter`


def describe(items: list[Item]) -> str:
    times = [item.time for item in items if isinstance(item, Event)]
    parts = [f"{counted(len(times), 'event')} up to {format_time(max(times))}"] if times else []
    if withdrawn := sum(isinstance(item, Withdrawal) for item in items):
        parts.append(counted(withdrawn, "withdrawal"))
    return " and ".join(parts)


class _Poller:
    finished = False

    def __init__(self, memory: Memory, send: Send):
        self._memory, self._send = memory, send
        self._complaint = ""
        memory.drop_future_updates(web.now())

    def _pass_on(self, news: News) -> None:
        if news.items:
            self._send(news.items)
            web.say(f"Sent {describe(news.items)}")
        self._memory.sent |= news.sent

    def _withdraw_vanished(self, listed: set[str], start: int, end: int) -> None:
        if news := self._memory.vanished(listed, start, end):
            self._pass_on(news)
        else:
            web.say(
                "Most events that the source listed before are gone: taken for its fault, not for deletions"
            )

    def _complain(self, unusable: list[Unusable]) -> None:
        """Log unusable rows, unless the last poll had the same ones."""
        if (
            unusable
            and (text := f"{counted(len(unusable), 'unusable row')}: {unusable[0].reason}") != self._complaint
        ):
            web.say(f"Left out {text} ({unusable[0].where})")
            self._complaint = text


class FdsnPoller(_Poller):
    """Polls an FDSN service. A sweep, also for a backfill, starts `lookback` before the newest event sent."""

    def __init__(
        self, service: Service, memory: Memory, send: Send, start: int | None, end: int | None, lookback: int
    ):
        super().__init__(memory, send)
        self._service, self._end, self._lookback = service, end, lookback
        if memory.start is None:
            memory.start = start if start is not None else min(web.now(), end or web.now()) - lookback
        self._start: int = memory.start
        self._polls = 0

    async def poll(self) -> None:
        began = web.now()
        # The service's clock may be ahead of ours.
        end = began + HOUR if self._end is None else min(began + HOUR, self._end)
        by_update = self._service.tells_updates and self._memory.polled is not None
        if not by_update or self._polls % _SWEEP_EVERY == 0 or self._memory.in_doubt:
            await self._sweep(began, end)
        if by_update and self._memory.polled is not None:
            async for window in self._service.search(self._start, end, self._memory.polled - _OVERLAP):
                self._take(window.items, window.unusable)
        self._memory.polled, self._memory.reached = began, min(began, end)
        self._memory.save()
        self._polls += 1
        self.finished = self._end is not None and began >= self._end

    def _since(self) -> int:
        reached = self._memory.reached
        newest = None if reached is None else self._memory.newest(reached)
        return self._start if newest is None else max(self._start, newest - self._lookback)

    def _take(self, items: list[Item], unusable: list[Unusable]) -> None:
        wanted = [i for i in items if isinstance(i, Withdrawal) or self._end is None or i.time < self._end]
        self._pass_on(self._memory.news(wanted, web.now()))
        self._complain(unusable)

    async def _sweep(self, began: int, end: int) -> None:
        start = self._since()
        listed: set[str] = set()
        async for window in self._service.search(start, end):
            self._take(window.items, window.unusable)
            listed.update(name for item in window.items for name in names(item))
            self._memory.reached = max(self._memory.reached or start, min(window.end, began))
            self._memory.forget(self._since() - DAY, began)
            self._memory.save()
        # A revision may move an event that is near the start out of the period.
        self._withdraw_vanished(listed, start + 60 * SECOND, end)


class FeedPoller(_Poller):
    """Polls a feed of the latest events. A deleted event just disappears from such a feed."""

    def __init__(self, session: aiohttp.ClientSession, url: URL, memory: Memory, send: Send):
        super().__init__(memory, send)
        self._session, self._url = session, url
        self._tag: str | None = None

    async def poll(self) -> None:
        began = web.now()
        answer = await web.get(self._session, self._url, None if self._memory.in_doubt else self._tag)
        if answer.status != 304 and answer.body.strip():
            rows = web.read_answer(self._url, answer.body)
            self._complain(rows.unusable)
            self._take(current(rows.items), began)
            self._tag = answer.tag
        self._memory.polled = began
        self._memory.save()

    def _take(self, items: list[Item], began: int) -> None:
        oldest = next((item.time for item in items if isinstance(item, Event)), None)
        polled = self._memory.polled
        if oldest is not None and polled is not None and oldest > polled + _OVERLAP:
            web.say(
                f"The feed begins at {format_time(oldest)}, but the last poll was at {format_time(polled)}: "
                "events between may be missing. A longer feed or --fdsn would bridge such a gap"
            )
        # Feeds are served from caches, and one may be behind another.
        self._pass_on(self._memory.news([item for item in items if not self._memory.is_stale(item)], began))
        if oldest is not None:
            self._withdraw_vanished({name for item in items for name in names(item)}, oldest, began + DAY)
            self._memory.forget(oldest - DAY, began)
