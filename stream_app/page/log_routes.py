"""The routes that write to the desk's log: their authorization, and the parsing of their bodies."""

import hmac
from collections.abc import Callable
from typing import Any

import orjson
from aiohttp import web
from sqlalchemy import Connection

from detector.errors import UsageError
from stream_app.exports import acknowledging, desk_log

TOKEN_HEADER = "X-Stscore-Token"  # not Authorization, which a proxy's own login may need


def _is_revision(value: object) -> bool:
    return type(value) is int and value > 0


_FIELDS: dict[str, tuple[str, Callable[[Any], bool]]] = {
    "note": ("text", lambda value: isinstance(value, str)),
    "name": ("text", lambda value: isinstance(value, str)),
    "revision": ("a whole number from 1", _is_revision),
    "merged": (
        "an object with a revision for each alarm's id",
        lambda value: isinstance(value, dict) and all(map(_is_revision, value.values())),
    ),
}


def refusal(request: web.Request, token: str | None) -> str | None:
    """Why the request may not write, or None. Without CORS, no other site can set the token's header."""
    if not token:
        return "this page is read-only: start `stscore serve` with STSCORE_PAGE_TOKEN set"
    if request.headers.get("Sec-Fetch-Site", "same-origin") != "same-origin":
        return "the request comes from another site"
    given = request.headers.get(TOKEN_HEADER, "").encode(errors="replace")
    return None if hmac.compare_digest(given, token.encode()) else "the token is wrong"


def _fields(body: bytes, *names: str) -> dict[str, Any]:
    """These fields of a JSON object, each None if it is left out."""
    try:
        given = orjson.loads(body or b"{}")
    except ValueError:
        given = None
    if not isinstance(given, dict):
        raise UsageError('the body must be like {"note": "text", "name": "night desk", "revision": 3}')
    for name, value in given.items():
        if name not in names:
            raise UsageError(f"there is no field {name!r}; this route takes {', '.join(names)}")
        if value is not None and not _FIELDS[name][1](value):
            raise UsageError(f"{name} must be {_FIELDS[name][0]}")
    return {name: given.get(name) for name in names}


def acknowledge(connection: Connection, monitor: str, alarm_id: str, body: bytes) -> dict[str, Any] | None:
    """Acknowledge the alarm. Returns the response's body, or None if there is no such alarm."""
    fields = _fields(body, "note", "name", "revision", "merged")
    cleared = acknowledging.acknowledge(connection, monitor, alarm_id, **fields)
    return None if cleared is None else {"acknowledged": alarm_id, "cleared": [one.id for one in cleared]}


def add_note(connection: Connection, monitor: str, alarm_id: str, body: bytes) -> dict[str, Any] | None:
    """Add the note. Returns the response's body, or None if there is no such alarm."""
    told = desk_log.add_note(connection, monitor, alarm_id, **_fields(body, "note", "name", "revision"))
    return None if told is None else {"noted": f"{alarm_id}:{told.revision}"}
