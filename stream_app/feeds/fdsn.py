"""A client for FDSN event services. It needs little beyond the standard's mandatory parameters."""

import re
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import NamedTuple

import aiohttp

from detector.catalogs.formats.quakeml import GEONET, VOLCANIC_OR_OTHER
from detector.catalogs.limits import MIB
from detector.catalogs.problems import Item, Rows, Unusable
from detector.errors import StscoreError
from detector.event_types import is_withdrawn
from detector.events import Event, Withdrawal
from detector.units import DAY, SECOND, format_time
from stream_app.feeds import web
from stream_app.feeds.memory import current
from stream_app.feeds.query import Parameters, Query, without_whole_circle
from stream_app.feeds.web import Backoff, Overloaded, Refused, TooLarge

_FIRST_WINDOW = 30 * DAY
_FEW = 2000  # if a window has fewer events than this, the next window is made longer
# The most bytes per event that are worth reading. An origin and a magnitude take 3 kB, and with picks over
# 100 kB.
_LIGHT_QUAKEML = 30_000
_SPARE_BYTES = MIB  # extra room in a QuakeML answer, for events added since the text was fetched


class Window(NamedTuple):
    end: int
    items: list[Item]  # withdrawals, then events in time order
    unusable: list[Unusable]


def _down(time: int) -> int:
    return time // SECOND * SECOND


def _up(time: int) -> int:
    return -_down(-time)


def _stamp(time: int) -> str:
    """In whole seconds, which every service takes."""
    return format_time(time)[:19]


def _short(name: str | None) -> str:
    """An event id without its QuakeML prefix, as the text format writes it."""
    return (name or "").rpartition("/")[2]


class Service:
    """One FDSN event service.

    The text format is preferred to QuakeML if it includes the event type. Whichever is used, the other is
    also fetched for details that only it has.
    """

    def __init__(self, session: aiohttp.ClientSession, query: Query, backoff: Backoff):
        self._session, self._query, self._backoff = session, query, backoff
        self._url = query.url
        self._empty_statuses = {409}  # the USGS's answer when only deleted events match
        self._instead_of_text: str | None = None  # the fallback format, until text is known to have types
        self._quakeml_is_light: bool | None = False  # None until one event's size has been measured
        self._has_text = True
        self._largest_answer = 0  # bytes, in the latest window
        self.tells_updates = False

    async def negotiate(self, *, following: bool, prefer_text: bool = True) -> None:
        """Find the supported formats and options, with queries too short to be refused for their size."""
        await self._backoff.retry(lambda: self._negotiate(following, prefer_text))
        optional = [name for name in ("format", "includedeleted") if name in self._url.query]
        chosen = [f"{name}={self._url.query[name]}" for name in optional]
        chosen += ["updatedafter"] * self.tells_updates
        web.say(f"Asking {web.shown_url(self._url)} with {', '.join(chosen)}")

    async def _negotiate(self, following: bool, prefer_text: bool) -> None:
        formats = ["geojson", "xml", "json", "text"]
        if (self._url.host or "").endswith("seismicportal.eu"):
            formats.insert(0, "json")  # as on its websocket
        self._url, self._instead_of_text = self._query.url, None
        is_given = "format" in self._url.query
        for name in [self._url.query["format"]] if is_given else formats:
            if not (refusal := await self._probe(format=name)):
                break
        if refusal:
            raise refusal
        if name == "xml" and prefer_text and not is_given and not await self._probe(format="text"):
            name, self._instead_of_text, self._quakeml_is_light = "text", "xml", None
        self._url = self._url.update_query(format=name)
        if following:
            if not await self._probe(includedeleted="true"):
                self._url = self._url.update_query(includedeleted="true")
            self.tells_updates = not await self._probe(updatedafter=_stamp(web.now()))

    async def _probe(self, **parameters: str) -> Refused | None:
        end = _down(web.now())
        try:
            await self._ask(end - SECOND, end, self._query.areas[0] | parameters)
        except Refused as refusal:
            if refusal.status == 404:  # either a wrong URL, or this service's answer for "no events"
                with suppress(Refused):
                    await web.get(self._session, self._url.parent / "version")
                    self._empty_statuses.add(404)
                    return None
            return refusal
        return None

    async def _get(
        self, start: int, end: int, parameters: Parameters, most: int | None = None
    ) -> tuple[Rows, bytes]:
        # Without a starttime the USGS looks 30 days back, whatever else is asked.
        url = self._url.update_query(parameters | {"starttime": _stamp(start), "endtime": _stamp(end)})
        try:
            body = (await web.get(self._session, url, most=most)).body
        except Refused as refusal:
            if refusal.status not in self._empty_statuses:
                raise
            body = b""
        self._largest_answer = max(self._largest_answer, len(body))
        return web.read_answer(url, body), body

    async def _ask(self, start: int, end: int, parameters: Parameters, most: int | None = None) -> Rows:
        rows, body = await self._get(start, end, parameters, most)
        if self._instead_of_text and rows.items and "format" not in parameters:
            other, self._instead_of_text = self._instead_of_text, None
            if not re.search(rb"(?i)\| *EventType", body[:1000]):
                self._url, self._quakeml_is_light = self._url.update_query(format=other), False
                self._has_text = False
                web.say(f"Its text does not give the type of an event: asking with format={other}")
                rows, _ = await self._get(start, end, parameters)
        return rows

    async def _everything(
        self, start: int, end: int, parameters: Parameters, most: int | None = None
    ) -> Window:
        """Fetch all events of a period. A service may truncate silently, so this asks until nothing is new.

        It pages by time, since paging by offset skips events if the catalog changes meanwhile.
        """
        found: dict[Item, None] = {}
        first = await self._ask(start, end, parameters, most)
        page, longest, offset, ascending = first.items, len(first.items), 1, False
        while page:
            fresh = [item for item in page if item not in found]
            found |= dict.fromkeys(fresh)
            times = [item.time for item in page if isinstance(item, Event)]
            ascending = times[0] < times[-1] if times and times[0] != times[-1] else ascending
            # A millisecond to spare, because times are rounded.
            rest = (start, end)
            if times and ascending:
                rest = max(start, _down(max(times) - 1)), end
            elif times:
                rest = start, min(end, _up(min(times) + 1))
            if fresh and rest != (start, end) and rest[0] < rest[1]:
                (start, end), offset = rest, 1
            elif fresh or (offset == 1 and len(page) >= max(2, longest)):
                offset += len(page)  # a full page within one second or so: page by offset, from 1
            else:
                break
            try:
                paging = {"offset": str(offset)} if offset > 1 else {}
                page = (await self._ask(start, end, parameters | paging, most)).items
            except Refused:
                if offset == 1:
                    raise
                if not times or end - start <= SECOND:
                    break
                start, end, offset = (start + SECOND, end, 1) if ascending else (start, end - SECOND, 1)
                page = (await self._ask(start, end, parameters, most)).items
        return Window(end, list(found), first.unusable)

    async def _without_rejected(
        self, items: list[Item], start: int, end: int, asked: Parameters
    ) -> list[Item]:
        """Turn events with a rejected origin into withdrawals. Only QuakeML has that status.

        This is skipped if the service's QuakeML includes all the picks, which make it too large.
        """
        events, asked = [item for item in items if isinstance(item, Event)], asked | {"format": "xml"}
        if events and self._quakeml_is_light is None:
            await self._weigh(max(events, key=lambda event: event.mag or 0), asked)
        if not events or not self._quakeml_is_light:
            return items
        most = _LIGHT_QUAKEML * len(items) + _SPARE_BYTES
        try:
            listed = (await self._everything(start, end, asked, min(most, web.ANSWER_BYTES))).items
        except TooLarge:
            if most > web.ANSWER_BYTES:
                raise
            self._do_without_quakeml()
            return items
        rejected = {_short(item.id) for item in listed if isinstance(item, Withdrawal)}
        return [Withdrawal(item.id) if item.id and _short(item.id) in rejected else item for item in items]

    async def _weigh(self, event: Event, asked: Parameters) -> None:
        """Fetch one event's QuakeML to see whether it is small enough. GeoNet's always includes picks."""
        rows, body = await self._get(_down(event.time - 1), _up(event.time + 1), asked)
        if GEONET.encode() in body or len(body) > _LIGHT_QUAKEML * max(1, len(rows.items)):
            self._do_without_quakeml()
        elif rows.items:
            self._quakeml_is_light = True

    def _do_without_quakeml(self) -> None:
        self._quakeml_is_light = False
        web.say("Its QuakeML is too large to read beside its text, so a rejected origin is not noticed")

    async def _with_own_types(self, items: list[Item], start: int, end: int, asked: Parameters) -> list[Item]:
        """Replace QuakeML's "other event" with the type in the text format, where GeoNet is more specific."""
        vague = {i.id for i in items if isinstance(i, Event) and i.type == VOLCANIC_OR_OTHER}
        if not vague or not self._has_text:
            return items
        try:
            listed = (await self._everything(start, end, asked | {"format": "text"})).items
        except Refused:
            self._has_text = False
            return items
        types = {_short(item.id): item.type if isinstance(item, Event) else "duplicate" for item in listed}

        def named(item: Item) -> Item:
            kind = types.get(_short(item.id)) if item.id in vague else None
            if kind is None or isinstance(item, Withdrawal):
                return item
            if item.id and is_withdrawn(kind):
                return Withdrawal(item.id, item.updated, item.aliases)
            return item._replace(type=kind)

        return list(map(named, items))

    async def _window(self, start: int, end: int, parameters: Parameters) -> Window:
        items: list[Item] = []
        unusable: list[Unusable] = []
        for area in self._query.areas:
            asked = without_whole_circle(area) | parameters
            part = await self._everything(start, end, asked)
            is_quakeml = self._url.query["format"] == "xml"
            items += await (self._with_own_types if is_quakeml else self._without_rejected)(
                part.items, start, end, asked
            )
            unusable += part.unusable
        return Window(end, current(items), unusable)

    async def search(self, start: int, end: int, updated_after: int | None = None) -> AsyncIterator[Window]:
        """Yield the period's events in windows as long as the service allows, oldest first. Ends overlap."""
        parameters = {} if updated_after is None else {"updatedafter": _stamp(updated_after)}
        start, end = _down(start), _up(end)
        length = end - start if parameters else _FIRST_WINDOW
        growth = 4.0
        while start < end:
            length, self._largest_answer = min(length, end - start), 0
            try:
                window = await self._window(start, start + length, parameters)
            except (Refused, TooLarge) as error:
                # Too many matches is 413 by the standard, and 400 at the USGS.
                if isinstance(error, Refused) and (error.status not in (400, 413) or length <= SECOND):
                    raise
                if length <= SECOND:
                    raise StscoreError(f"{error}, for the one second from {format_time(start)}") from None
                length, growth = max(SECOND, _down(length // 2)), 1.5
                continue
            except web.Unavailable as error:
                await self._backoff.wait(error)
                if isinstance(error, Overloaded):
                    length = max(SECOND, _down(length // 2))
                continue
            self._backoff.reset()
            yield window
            start += length
            if len(window.items) < _FEW and self._largest_answer * growth < web.ANSWER_BYTES / 2:
                length = _up(round(length * growth))
