"""HTTP range requests. GDAL, and so QGIS, reads a URL like a file: first its size, then piece by piece."""

import time
from collections.abc import Awaitable, Callable

from aiohttp import web
from aiohttp.typedefs import Handler

KEPT_SECONDS = 60
KEPT_ANSWERS = 8


def _piece(request: web.Request, body: bytes, content_type: str) -> web.Response:
    try:
        start, stop, _ = request.http_range.indices(len(body))
    except ValueError:  # a range that is not understood is ignored
        return web.Response(body=body, content_type=content_type)
    if start >= stop:
        return web.Response(status=416, headers={"Content-Range": f"bytes */{len(body)}"})
    headers = {"Content-Range": f"bytes {start}-{stop - 1}/{len(body)}"}
    return web.Response(status=206, body=body[start:stop], content_type=content_type, headers=headers)


def in_pieces(answer: Callable[[web.Request], Awaitable[web.Response]]) -> Handler:
    """Add range support to a handler. It caches the answer, so that all pieces come from one version."""
    kept: dict[str, tuple[float, bytes, str]] = {}

    async def handle(request: web.Request) -> web.Response:
        if request.method == "GET" and "Range" not in request.headers:
            return await answer(request)
        found = kept.get(request.path_qs)
        if request.method == "HEAD" or not found or time.monotonic() - found[0] > KEPT_SECONDS:
            response = await answer(request)
            if response.status != 200 or not isinstance(response.body, bytes):
                return response
            kept.pop(request.path_qs, None)
            found = kept[request.path_qs] = time.monotonic(), response.body, response.content_type
            if len(kept) > KEPT_ANSWERS:
                del kept[next(iter(kept))]
            if request.method == "HEAD":
                response.headers["Accept-Ranges"] = "bytes"
                return response
        return _piece(request, *found[1:])

    return handle
