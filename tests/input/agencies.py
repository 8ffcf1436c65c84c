"""A local server that behaves as the agencies' services do, quirks included."""

import json
import threading
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

from detector.units import DAY, format_time, from_datetime
from stream_app.feeds.web import now

REQUIRED = {"starttime", "endtime", "format", "minmagnitude"} | {
    side + axis for side in ("min", "max") for axis in ("latitude", "longitude")
}
# What SeisComP writes as "other event", in QuakeML and in text alike.
NOT_IN_QUAKEML = frozenset({"duplicate", "not locatable", "outside of network interest"})
PICK = "<pick><time><value>2016-01-01T00:00:00Z</value></time><phaseHint>P</phaseHint></pick>"


@dataclass
class Quake:
    id: str
    time: int
    updated: int = 0
    mag: float = 2.0
    latitude: float = 34.0
    longitude: float = -117.0
    deleted: bool = False
    former_ids: tuple = ()
    type: str | None = None  # by SeisComP's names
    rejected: bool = False  # its origin
    picks: int | None = None  # in its QuakeML, if not as many as in the others'


@dataclass(frozen=True)
class Dialect:
    formats: tuple
    optional: tuple = ()
    too_many: int = 400  # the status above `most`
    most: int = 20
    page: int | None = None  # answers are cut to this length without a word
    no_data: int = 204
    oldest_first: bool = False
    prefix: str = ""  # of ids in QuakeML
    typed_text: bool = False
    own_types: bool = False  # its text has all of SeisComP's types, and "unknown" for none
    other_events: frozenset = NOT_IN_QUAKEML
    picks: int = 0  # in the QuakeML of each event


DIALECTS = {
    "usgs": Dialect(("geojson", "xml", "text"), ("updatedafter", "includedeleted", "offset")),
    "seiscomp": Dialect(
        ("xml", "text"), ("offset",), 413, 30, page=7, prefix="smi:org.gfz.de/geofon/", typed_text=True
    ),
    "old seiscomp": Dialect(("xml", "text"), ("offset",), too_many=413, most=30, page=7),
    "geonet": Dialect(
        ("xml", "text"),
        ("updatedafter",),
        413,
        10_000,
        prefix="smi:nz.org.geonet/",
        typed_text=True,
        own_types=True,
        other_events=NOT_IN_QUAKEML | {"volcano-tectonic"},
        picks=400,
    ),
    "emsc": Dialect(("json",), ("updatedafter", "offset"), most=10**6, page=9, oldest_first=True),
    "text": Dialect(("text",), no_data=200, most=10**6, page=12),
    "404": Dialect(("xml",), no_data=404, too_many=413),
}


def geojson(quakes, dialect=None):
    def feature(q):
        ids = "," + ",".join((*q.former_ids, q.id)) + ","
        status = "deleted" if q.deleted else "reviewed"
        properties = {"time": q.time, "updated": q.updated, "mag": q.mag, "ids": ids, "status": status}
        geometry = {"type": "Point", "coordinates": [q.longitude, q.latitude, 7]}
        return {"type": "Feature", "id": q.id, "properties": properties, "geometry": geometry}

    return json.dumps({"type": "FeatureCollection", "features": list(map(feature, quakes))})


def emsc_feature(q):
    properties = {
        "unid": q.id,
        "time": format_time(q.time),
        "lastupdate": format_time(q.updated),
        "mag": q.mag,
    }
    geometry = {"type": "Point", "coordinates": [q.longitude, q.latitude, -7]}
    return {"type": "Feature", "id": q.id, "properties": properties, "geometry": geometry}


def quakeml_type(q, dialect):
    return "other event" if q.type in dialect.other_events else q.type


def quakeml(quakes, dialect):
    def event(q):
        values = {
            "time": format_time(q.time),
            "latitude": q.latitude,
            "longitude": q.longitude,
            "depth": 7000,
        }
        origin = "".join(f"<{name}><value>{value}</value></{name}>" for name, value in values.items())
        magnitude = f"<magnitude><mag><value>{q.mag}</value></mag></magnitude>"
        created = f"<creationInfo><creationTime>{format_time(q.time)}</creationTime></creationInfo>"
        origin += "<evaluationStatus>rejected</evaluationStatus>" * q.rejected
        kind, picks = quakeml_type(q, dialect), dialect.picks if q.picks is None else q.picks
        rest = magnitude + created + f"<type>{kind}</type>" * bool(kind) + PICK * picks
        return f'<event publicID="{dialect.prefix}{q.id}"><origin>{origin}</origin>{rest}</event>'

    return f"<quakeml><eventParameters>{''.join(map(event, quakes))}</eventParameters></quakeml>"


def text(quakes, dialect):
    def kind(q):
        return (q.type or "unknown") if dialect.own_types else (quakeml_type(q, dialect) or "")

    lines = [["#EventID", "Time", "Latitude", "Longitude", "Depth/km", "Magnitude", "EventType"]]
    lines += [[q.id, format_time(q.time)[:-1], q.latitude, q.longitude, 7, q.mag, kind(q)] for q in quakes]
    return "".join("|".join(map(str, line[: 6 + dialect.typed_text])) + "\n" for line in lines)


FORMATS = {
    "geojson": geojson,
    "json": lambda quakes, dialect: json.dumps(
        {"type": "FeatureCollection", "features": list(map(emsc_feature, quakes))}
    ),
    "xml": quakeml,
    "text": text,
}


@dataclass
class Agency:
    dialect: Dialect = DIALECTS["usgs"]
    quakes: list = field(default_factory=list)
    faults: list = field(default_factory=list)  # answers to give first: (status, body, headers), or None
    statuses: list = field(default_factory=list)
    formats: list = field(default_factory=list)  # of the answers that held events

    def __enter__(self):
        agency = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                fault = agency.faults.pop(0) if agency.faults else None
                status, body, headers = fault or agency.answer(self.path, self.headers)
                agency.statuses.append(status)
                self.send_response(status)
                for name, value in ({"Content-Length": len(body.encode())} | headers).items():
                    self.send_header(name, value)
                self.end_headers()
                with suppress(ConnectionError):  # a client hangs up on an answer that is too long
                    self.wfile.write(body.encode())

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def answer(self, target, headers):
        url = urlsplit(target)
        if url.path == "/feed.geojson":
            body = geojson(sorted((q for q in self.quakes if not q.deleted), key=lambda q: -q.time))
            tag = f'"{hash(body)}"'
            return (304, "", {}) if headers["If-None-Match"] == tag else (200, body, {"ETag": tag})
        if url.path == "/fdsnws/event/1/version":
            return 200, "1.2.0", {}
        if url.path == "/fdsnws/event/1/query":
            return *self.query(dict(parse_qsl(url.query))), {}
        return 404, "<h1>Not Found</h1>", {}

    def query(self, asked):
        dialect, name = self.dialect, asked.get("format", "xml")
        if unknown := asked.keys() - REQUIRED - set(dialect.optional):
            return 400, f"Unknown parameter {unknown}"
        if name not in dialect.formats or ("includedeleted" in asked and name != "geojson"):
            return 400, "Bad format"
        if any("." in asked.get(name, "") for name in ("starttime", "endtime", "updatedafter")):
            return 400, "Bad time"
        if int(asked.get("offset", 1)) < 1 or float(asked.get("minlongitude", 0)) > float(
            asked.get("maxlongitude", 0)
        ):
            return 400, "Bad value"
        matching = [q for q in self.quakes if matches(q, asked)]
        found = [q for q in matching if not q.deleted or "includedeleted" in asked]
        if matching and not found and "includedeleted" in dialect.optional:
            return 409, "The requested event has been deleted"
        if len(found) > dialect.most:
            return dialect.too_many, f"{len(found)} matching events exceeds search limit of {dialect.most}"
        found.sort(key=lambda q: (q.time, q.id), reverse=not dialect.oldest_first)
        found = found[int(asked.get("offset", 1)) - 1 :][: dialect.page]
        self.formats += [name] * bool(found)
        return (200, FORMATS[name](found, dialect)) if found or name == "geojson" else (dialect.no_data, "")


def matches(q, asked):
    def time(name, default):
        return from_datetime(datetime.fromisoformat(asked[name])) if name in asked else default

    return (
        time("starttime", now() - 30 * DAY) <= q.time <= time("endtime", now())
        and q.updated >= time("updatedafter", 0)
        and q.mag >= float(asked.get("minmagnitude", -9))
        and float(asked.get("minlatitude", -90)) <= q.latitude <= float(asked.get("maxlatitude", 90))
        and float(asked.get("minlongitude", -180)) <= q.longitude <= float(asked.get("maxlongitude", 180))
    )
