"""The routes of `stscore serve`. All of them only read."""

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
from stream_app.exports import criteria, queries
from stream_app.page import atlas, document, live, ranges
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
        response = _json({"error": str(error)}, status=400 if isinstance(error, UsageError) else 503)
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
    """A mistyped filter must not pass for one that matches everything."""
    for name in request.query:
        if name not in names:
            raise UsageError(f"there is no parameter {name!r}; this route takes {', '.join(names)}")
        if len(request.query.getall(name)) > 1:
            raise UsageError(f"{name} is given twice")


def _alarm_id(request: web.Request) -> str:
    if not request.match_info["id"].isprintable():
        raise UsageError("an alarm's id has no control characters")
    return request.match_info["id"]


async def _square(request: web.Request) -> web.Response:
    zoom, column, row = (int(request.match_info[name]) for name in "zxy")
    if not atlas.exists((zoom, column, row)):
        raise web.HTTPNotFound
    response = _json(await asyncio.to_thread(atlas.draw, (zoom, column, row)))
    response.headers["Cache-Control"] = "max-age=86400"
    return response


def application(engine: Engine, monitor: str, basemap: document.Basemap | None = None) -> web.Application:
    page = document.render(f"Monitor {monitor}", basemap=basemap)
    atlas.draw((0, 0, 0))  # loads the towns once, instead of in each of the first visitor's requests

    async def front(_: web.Request) -> web.Response:
        return web.Response(text=page, content_type="text/html")

    def route(path: str, query: Callable[..., Any], *readers: Callable[[web.Request], Any]) -> web.RouteDef:
        def answer(request: web.Request) -> web.Response:
            arguments = [read(request) for read in readers]
            with queries.reading(engine) as connection:
                body = query(connection, monitor, *arguments)
            if body is None:
                return _json({"error": f"monitor {monitor} has no such alarm"}, status=404)
            return _json(body, "application/geo+json" if path.endswith(".geojson") else "application/json")

        async def handle(request: web.Request) -> web.Response:
            return await asyncio.to_thread(answer, request)

        return web.get(path, ranges.in_pieces(handle))

    of_alarms = _wanted(*_PERIOD, "status", "bbox", "near", "within", "limit")
    app = web.Application(middlewares=[_finish])
    app.add_routes(
        [
            web.get("/", front),
            route("/status.json", live.status),
            route("/alarms.geojson", live.alarm_collection, of_alarms),
            route("/alarms/{id}/revisions.geojson", live.revision_collection, _alarm_id),
            route("/events.geojson", live.event_collection, _wanted(*_PERIOD, "bbox", "limit")),
            # These are the page's own, and may change with it.
            route("/page/activity", live.activity, _wanted(*_PERIOD)),
            route("/page/alarms/{id}", live.alarm_story, _alarm_id),
            web.get(r"/page/ground/{z:\d{1,2}}/{x:\d{1,2}}/{y:\d{1,2}}", _square),
        ]
    )
    return app


async def serve(engine: Engine, monitor: str, basemap: document.Basemap | None, host: str, port: int) -> None:
    """Until SIGINT or SIGTERM."""
    try:
        schema.require_current(engine)
    except DatabaseUnavailable as error:
        print(f"stscore: {error}. The page will say so until it answers.", file=sys.stderr)
    runner = web.AppRunner(application(engine, monitor, basemap), access_log=None, shutdown_timeout=2)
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
