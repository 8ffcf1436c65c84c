"""The routes of `stscore serve`. All are read-only, except those that write to the desk's log."""

import asyncio
import os
import signal
import sys
from collections.abc import Callable, Collection
from typing import Any

import orjson
from aiohttp import web
from aiohttp.typedefs import Handler
from sqlalchemy import Engine

from detector.errors import StscoreError, UsageError
from stream_app import store
from stream_app.exports import criteria, handover, queries
from stream_app.exports.revisions import NoSuchRevision
from stream_app.page import atlas, document, live, log_routes, ranges
from stream_app.page.log_routes import TOKEN_HEADER as TOKEN_HEADER
from stream_app.store import schema
from stream_app.store.database import DatabaseUnavailable

_HEADERS = {"X-Content-Type-Options": "nosniff", "Cache-Control": "no-cache"}
_PERIOD = ("start", "end")


def _json(body: object, content_type: str = "application/json", status: int = 200) -> web.Response:
    return web.Response(body=orjson.dumps(body), content_type=content_type, status=status)


@web.middleware
async def _finish(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        response = await handler(request)
    except StscoreError as error:
        is_wrong = isinstance(error, UsageError | NoSuchRevision)
        response = _json({"error": str(error)}, status=400 if is_wrong else 503)
    response.headers.update(_HEADERS | dict(response.headers))
    if request.method == "GET" and response.status == 200:
        response.enable_compression()
    return response


def _wanted(*names: str) -> Callable[[web.Request], criteria.Criteria]:
    def read(request: web.Request) -> criteria.Criteria:
        _allow_only(request, names)
        return criteria.parse(request.query)

    return read


def _allow_only(request: web.Request, names: Collection[str]) -> None:
    """Refuse unknown or repeated parameters, so that a mistyped filter does not match everything."""
    for name in request.query:
        if name not in names:
            raise UsageError(f"there is no parameter {name!r}; this route takes {', '.join(names)}")
        if len(request.query.getall(name)) > 1:
            raise UsageError(f"{name} is given twice")


def _alarm_id(request: web.Request) -> str:
    if not request.match_info["id"].isprintable():
        raise UsageError("an alarm's id has no control characters")
    return request.match_info["id"]


def _revision(request: web.Request) -> int | None:
    _allow_only(request, ["revision"])
    text = request.query.get("revision")
    if text is not None and not (text.isascii() and text.isdigit() and len(text) <= 10):
        raise UsageError(f"revision {text!r} must be a whole number")
    return None if text is None else int(text)


async def _square(request: web.Request) -> web.Response:
    zoom, column, row = (int(request.match_info[name]) for name in "zxy")
    if not atlas.exists((zoom, column, row)):
        raise web.HTTPNotFound
    response = _json(await asyncio.to_thread(atlas.draw, (zoom, column, row)))
    response.headers["Cache-Control"] = "max-age=86400"
    return response


def application(
    engine: Engine, monitor: str, basemap: document.Basemap | None = None, token: str | None = None
) -> web.Application:
    """The web application. Without a `token`, it is read-only."""
    page = document.render(f"Monitor {monitor}", basemap=basemap, writable=bool(token))
    absent = {"error": f"monitor {monitor} has no such alarm"}
    atlas.draw((0, 0, 0))  # loads the towns once, instead of in each of the first visitor's requests

    async def front(_: web.Request) -> web.Response:
        # Forbid framing by other sites, which could trick a user into acknowledging (clickjacking).
        headers = {"X-Frame-Options": "SAMEORIGIN"} if token else {}
        return web.Response(text=page, content_type="text/html", headers=headers)

    def writing_route(path: str, write: Callable[..., Any]) -> web.RouteDef:
        def answer(alarm_id: str, body: bytes) -> web.Response:
            with store.explained(engine), engine.begin() as connection:
                done = write(connection, monitor, alarm_id, body)
            return _json(absent, status=404) if done is None else _json(done)

        async def handle(request: web.Request) -> web.Response:
            if refusal := log_routes.refusal(request, token):
                return _json({"error": refusal}, status=403)
            return await asyncio.to_thread(answer, _alarm_id(request), await request.read())

        return web.post(path, handle)

    def route(path: str, query: Callable[..., Any], *readers: Callable[[web.Request], Any]) -> web.RouteDef:
        def answer(request: web.Request) -> web.Response:
            arguments = [read(request) for read in readers]
            with queries.reading(engine) as connection:
                body = query(connection, monitor, *arguments)
            if body is None:
                return _json(absent, status=404)
            if path.endswith(".csv"):
                return web.Response(text=body, content_type="text/csv")
            return _json(body, "application/geo+json" if path.endswith(".geojson") else "application/json")

        async def handle(request: web.Request) -> web.Response:
            return await asyncio.to_thread(answer, request)

        return web.get(path, ranges.in_pieces(handle))

    of_alarms = _wanted(*_PERIOD, "status", "severity", "zone", "bbox", "near", "within", "limit", "order")
    of_handover = _wanted(*_PERIOD, "severity", "zone", "limit")
    app = web.Application(middlewares=[_finish])
    app.add_routes(
        [
            web.get("/", front),
            route("/status.json", live.status),
            route("/alarms.geojson", live.alarm_collection, of_alarms),
            route("/alarms/{id}/revisions.geojson", live.revision_collection, _alarm_id),
            route("/alarms/{id}/events.geojson", live.case_collection, _alarm_id, _revision),
            route("/alarms/{id}/events.csv", live.case_csv, _alarm_id, _revision),
            writing_route("/alarms/{id}/ack", log_routes.acknowledge),
            writing_route("/alarms/{id}/notes", log_routes.add_note),
            route("/handover.json", handover.find_handover, of_handover),
            route("/handover.csv", live.handover_csv, of_handover),
            route("/events.geojson", live.event_collection, _wanted(*_PERIOD, "bbox", "limit")),
            # These routes are internal to the page, and may change with it.
            route("/page/activity", live.activity, _wanted(*_PERIOD)),
            route("/page/zones", live.zone_outlines),
            route("/page/alarms", live.alarm_list, of_alarms),
            route("/page/alarms/{id}", live.alarm_story, _alarm_id),
            web.get(r"/page/ground/{z:\d{1,2}}/{x:\d{1,2}}/{y:\d{1,2}}", _square),
        ]
    )
    return app


async def serve(
    engine: Engine, monitor: str, basemap: document.Basemap | None, token: str | None, host: str, port: int
) -> None:
    """Serve the page until SIGINT or SIGTERM."""
    try:
        schema.require_current(engine)
    except DatabaseUnavailable as error:
        print(f"stscore: {error}. The page will say so until it answers.", file=sys.stderr)
    runner = web.AppRunner(application(engine, monitor, basemap, token), access_log=None, shutdown_timeout=2)
    await runner.setup()
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    try:
        await web.TCPSite(runner, host, port).start()
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise StscoreError(f"cannot listen on {host}:{port}: {cause}; see --host and --port") from None
    else:
        address = f"[{host}]" if ":" in host else host
        print(
            f"Monitor {monitor} is on http://{address}:{runner.addresses[0][1]}/", file=sys.stderr, flush=True
        )
        await stop.wait()
    finally:
        await runner.cleanup()
        engine.dispose()
