"""A client of FDSN event services, which asks for little beyond what every one of them must offer."""

from collections.abc import AsyncIterator
from contextlib import suppress
from typing import NamedTuple

import aiohttp

from detector.events import Event
from detector.units import DAY, SECOND, format_time
from stream_app.catalogs.problems import Item, Unusable
from stream_app.feeds import web
from stream_app.feeds.memory import current
from stream_app.feeds.query import Parameters, Query
from stream_app.feeds.web import Backoff, Overloaded, Refused

_FIRST_WINDOW = 30 * DAY
_FEW = 2000  # events in a window, below which the next is longer


class Window(NamedTuple):
    end: int
    items: list[Item]  # withdrawals, then events in time order
    unusable: list[Unusable]


def _stamp(time: int) -> str:
    return format_time(time).removesuffix("Z").removesuffix(".000")


class Service:
    def __init__(self, session: aiohttp.ClientSession, query: Query, backoff: Backoff):
        self._session, self._query, self._backoff = session, query, backoff
        self._url = query.url
        self._empty_statuses = {409}  # the USGS's answer when only deleted events match
        self.tells_updates = False

    async def negotiate(self, *, following: bool) -> None:
        """Tries what is optional on a period so short that a refusal cannot be for its size."""
        await self._backoff.retry(lambda: self._negotiate(following))
        optional = [name for name in ("format", "includedeleted") if name in self._url.query]
        chosen = [f"{name}={self._url.query[name]}" for name in optional] + [
            "updatedafter"
        ] * self.tells_updates
        web.say(f"Asking {web.shown_url(self._url)} with {', '.join(chosen)}")

    async def _negotiate(self, following: bool) -> None:
        # Text comes last because it says neither the type of an event nor when it was revised.
        formats = ["geojson", "xml", "json", "text"]
        if (self._url.host or "").endswith("seismicportal.eu"):
            formats.insert(0, "json")  # as on its websocket
        self._url = self._query.url
        for name in [self._url.query["format"]] if "format" in self._url.query else formats:
            if not (refusal := await self._probe(format=name)):
                break
        if refusal:
            raise refusal
        self._url = self._url.update_query(format=name)
        if following:
            if not await self._probe(includedeleted="true"):
                self._url = self._url.update_query(includedeleted="true")
            self.tells_updates = not await self._probe(updatedafter=_stamp(web.now() // SECOND * SECOND))

    async def _probe(self, **parameters: str) -> Refused | None:
        end = web.now() // SECOND * SECOND
        try:
            await self._ask(end - SECOND, end, self._query.areas[0] | parameters)
        except Refused as refusal:
            if refusal.status == 404:  # either no such service, or its way to say "no events"
                with suppress(Refused):
                    await web.get(self._session, self._url.parent / "version")
                    self._empty_statuses.add(404)
                    return None
            return refusal
        return None

    async def _ask(self, start: int, end: int, parameters: Parameters) -> tuple[list[Item], list[Unusable]]:
        # Without a starttime the USGS looks 30 days back, whatever else is asked.
        url = self._url.update_query(parameters | {"starttime": _stamp(start), "endtime": _stamp(end)})
        try:
            rows = web.read_answer(url, (await web.get(self._session, url)).body)
        except Refused as refusal:
            if refusal.status in self._empty_statuses:
                return [], []
            raise
        return rows.items, rows.unusable

    async def _everything(self, start: int, end: int, parameters: Parameters) -> Window:
        """A service may cut an answer short without a word, so the rest is asked for until nothing is new.

        The rest is marked by time, since an offset skips events when the catalog changes meanwhile.
        """
        found: dict[Item, None] = {}
        page, unusable = await self._ask(start, end, parameters)
        longest, offset, ascending = len(page), 1, False
        while page:
            fresh = [item for item in page if item not in found]
            found |= dict.fromkeys(fresh)
            times = [item.time for item in page if isinstance(item, Event)]
            ascending = times[0] < times[-1] if times and times[0] != times[-1] else ascending
            # A millisecond to spare, because times are rounded to one.
            rest = (start, end)
            if times:
                rest = (max(start, max(times) - 1), end) if ascending else (start, min(end, min(times) + 1))
            if fresh and rest != (start, end) and rest[0] < rest[1]:
                (start, end), offset = rest, 1
            elif fresh or (offset == 1 and len(page) >= max(2, longest)):
                offset += len(page)  # a full page that time cannot divide; the first event is number 1
            else:
                break
            try:
                page, _ = await self._ask(
                    start, end, parameters | ({"offset": str(offset)} if offset > 1 else {})
                )
            except Refused:
                if offset == 1:
                    raise
                if not times or end - start <= 3:
                    break
                start, end, offset = (start + 2, end, 1) if ascending else (start, end - 2, 1)
                page, _ = await self._ask(start, end, parameters)
        return Window(end, list(found), unusable)

    async def _window(self, start: int, end: int, parameters: Parameters) -> Window:
        parts = [await self._everything(start, end, area | parameters) for area in self._query.areas]
        items = current([item for part in parts for item in part.items])
        return Window(end, items, [row for part in parts for row in part.unusable])

    async def search(self, start: int, end: int, updated_after: int | None = None) -> AsyncIterator[Window]:
        """Oldest first, in periods as long as the service will answer. Their ends overlap."""
        parameters = {} if updated_after is None else {"updatedafter": _stamp(updated_after)}
        length = end - start if parameters else _FIRST_WINDOW
        growth = 4.0
        while start < end:
            length = min(length, end - start)
            try:
                window = await self._window(start, start + length, parameters)
            except Refused as refusal:
                # Too many matches is 413 by the standard, and 400 at the USGS.
                if refusal.status not in (400, 413) or length <= SECOND:
                    raise
                length, growth = max(SECOND, length // 2 // SECOND * SECOND), 1.5
                continue
            except web.Unavailable as error:
                await self._backoff.wait(error)
                if isinstance(error, Overloaded) and length > DAY:
                    length //= 2
                continue
            self._backoff.reset()
            yield window
            start += length
            if len(window.items) < _FEW:
                length = round(length * growth / SECOND) * SECOND
