"""QuakeML 1.0 to 1.2. Only the few elements that are used are kept in memory."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import chain

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser, ParseError

from detector.catalogs import limits
from detector.catalogs.columns.keyed import Placed, Record
from detector.catalogs.problems import shown
from detector.errors import InputError

_WANTED = {
    "type",
    "preferredOriginID",
    "preferredMagnitudeID",
    "creationInfo/creationTime",
    "creationInfo/modificationTime",
    *(f"origin/{name}/value" for name in ("time", "latitude", "longitude", "depth")),
    "origin/evaluationStatus",
    "origin/creationInfo/creationTime",
    "magnitude/mag/value",
    "magnitude/evaluationStatus",
    "magnitude/creationInfo/creationTime",
}
_BULK = frozenset({"pick", "amplitude", "arrival", "stationMagnitude", "stationMagnitudeContribution"})
GEONET = "smi:nz.org.geonet/"
_OTHER_XML = {
    "html": "a web page",
    "kml": "KML",
    "gpx": "GPX",
    "FeatureCollection": "GML",
    "seiscomp": "SeisComP's own XML",
    "FDSNStationXML": "StationXML",
    "Workbook": "an Excel 2003 XML sheet",
    "rss": "an RSS feed",
    "feed": "an Atom feed",
}
# QuakeML has no name for a volcano-tectonic earthquake, and GeoNet calls it an "other event".
VOLCANIC_OR_OTHER = "volcano-tectonic or other"

Fields = dict[str, str]


def _local(name: str) -> str:
    return name.rpartition("}")[2]


@dataclass
class _Event:
    line: int
    fields: Fields
    parts: dict[str, list[Fields]] = field(default_factory=lambda: {"origin": [], "magnitude": []})

    def preferred(self, kind: str) -> Fields:
        """Failing a preference, the first that is not rejected."""
        wanted = self.fields.get(f"preferred{kind.title()}ID")
        named = [part for part in self.parts[kind] if part.get("publicID", "").strip() == wanted]
        sound = [part for part in self.parts[kind] if part.get("evaluationStatus") != "rejected"]
        return next(iter(named + sound + self.parts[kind]), {})

    def record(self) -> Record:
        origin, magnitude, own = self.preferred("origin"), self.preferred("magnitude"), self.fields
        # The USGS's id is the same as in its other formats only when put together from these two.
        usgs_id = "eventsource" in own and "eventid" in own and own["eventsource"].lower() + own["eventid"]
        # Some agencies date an event once, and only its origins and magnitudes after that.
        stamps = [part.get("creationInfo/creationTime") for part in (own, origin, magnitude)]
        name, kind = own.get("publicID", ""), own.get("type")
        aliases = re.findall(r"^quakeml:eu\.emsc/event/(\w+)$", name)  # as in its JSON
        if name.startswith(GEONET):
            name, aliases = name.removeprefix(GEONET), [name]  # as in its text and CSV
            kind = VOLCANIC_OR_OTHER if kind == "other event" else kind
        return {
            "id": usgs_id or name,
            "aliases": aliases,
            "evaluation status": origin.get("evaluationStatus"),
            "time": origin.get("time/value"),
            "latitude": origin.get("latitude/value"),
            "longitude": origin.get("longitude/value"),
            "depth (m)": origin.get("depth/value"),
            "mag": magnitude.get("mag/value"),
            "type": kind,
            "updated": own.get("creationInfo/modificationTime") or max(filter(None, stamps), default=None),
        }


class _Collector:
    """The parser's target."""

    def __init__(self) -> None:
        self.parser = DefusedXMLParser(target=self)
        self.records: list[Placed] = []
        self._path: list[str] = []
        self._event: _Event | None = None
        self._event_depth = 0
        self._text: list[str] = []

    def start(self, tag: str, attributes: Fields) -> None:
        name, line = _local(tag), self.parser.parser.CurrentLineNumber
        if not self._path and name not in ("quakeml", "eventParameters"):
            what = f"it is {_OTHER_XML[name]}" if name in _OTHER_XML else f"its root is {shown(name)}"
            raise InputError(f"this XML is not QuakeML: {what}")
        self._path.append(name)
        self._text.clear()
        if len(self._path) > limits.NESTING:
            raise InputError(f"line {line}: XML nested deeper than {limits.NESTING} levels")
        if self._event is None and self._path[-2:] == ["eventParameters", "event"]:
            self._event = _Event(line, {_local(key): value for key, value in attributes.items()})
            self._event_depth = len(self._path)
        elif self._event and len(self._path) == self._event_depth + 1 and name in self._event.parts:
            self._event.parts[name].append({"publicID": attributes.get("publicID", "")})

    def data(self, text: str) -> None:
        self._text.append(text)

    def end(self, tag: str) -> None:
        # Picks, amplitudes and arrivals are nearly all of some agencies' answers.
        if (event := self._event) and _BULK.isdisjoint(self._path):
            path = "/".join(self._path[self._event_depth :])
            if not path:
                self.records.append((f"line {event.line}", event.record()))
                self._event = None
            elif path in _WANTED:
                kind, _, rest = path.partition("/")
                fields, key = (event.parts[kind][-1], rest) if kind in event.parts else (event.fields, path)
                # An agency's own element may have the same name as a standard one.
                if key not in fields or "quakeml.org" in tag:
                    fields[key] = "".join(self._text).strip()
        self._path.pop()


def quakeml_records(pieces: Iterable[str]) -> list[Placed]:
    collector, rest = _Collector(), iter(pieces)
    text = next(rest)
    body = text.lstrip()
    if len(body) < len(text):  # nothing may stand before the declaration, but the lines must still count
        declaration, end, after = body.partition("?>") if body.startswith("<?xml") else ("", "", body)
        body = declaration + end + text[: len(text) - len(body)] + after
    try:
        for piece in chain([body], rest):
            collector.parser.feed(piece)
        collector.parser.close()
    except DefusedXmlException:
        raise InputError("the XML declares entities, which are never expanded") from None
    except ParseError as error:
        raise InputError(f"not well-formed XML: {error}") from None
    return collector.records
