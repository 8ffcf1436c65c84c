"""QuakeML 1.0 to 1.2. Only the few elements that are used are kept in memory."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from detector.catalogs.columns.keyed import Placed, Record
from detector.catalogs.formats.xml_text import Fields, Walker, local_name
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
    "FDSNStationXML": "StationXML",
    "Workbook": "an Excel 2003 XML sheet",
    "rss": "an RSS feed",
    "feed": "an Atom feed",
}
# QuakeML has no name for a volcano-tectonic earthquake, and GeoNet calls it an "other event".
VOLCANIC_OR_OTHER = "volcano-tectonic or other"


@dataclass
class XmlEvent:
    """An event with its origins and magnitudes. Each has its values under their paths in QuakeML."""

    line: int
    fields: Fields
    parts: dict[str, list[Fields]] = field(default_factory=lambda: {"origin": [], "magnitude": []})

    def preferred(self, kind: str) -> Fields:
        """The preferred origin or magnitude, or else the first that is not rejected."""
        wanted = self.fields.get(f"preferred{kind.title()}ID")
        named = [part for part in self.parts[kind] if part.get("publicID", "").strip() == wanted]
        sound = [part for part in self.parts[kind] if part.get("evaluationStatus") != "rejected"]
        return next(iter(named + sound + self.parts[kind]), {})

    def record(self, depth_unit: str = "m") -> Record:
        origin, magnitude, own = self.preferred("origin"), self.preferred("magnitude"), self.fields
        # The USGS's id is the same as in its other formats only when put together from these two.
        usgs_id = "eventsource" in own and "eventid" in own and own["eventsource"].lower() + own["eventid"]
        # Some agencies never update an event's creation time, so a revision shows only in its parts.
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
            f"depth ({depth_unit})": origin.get("depth/value"),
            "mag": magnitude.get("mag/value"),
            "type": kind,
            "updated": own.get("creationInfo/modificationTime") or max(filter(None, stamps), default=None),
        }


class _QuakeML(Walker):
    def __init__(self) -> None:
        super().__init__()
        self.records: list[Placed] = []
        self._event: XmlEvent | None = None
        self._event_depth = 0

    def opened(self, attributes: Fields) -> None:
        name = self.path[-1]
        if len(self.path) == 1 and name not in ("quakeml", "eventParameters"):
            what = f"it is {_OTHER_XML[name]}" if name in _OTHER_XML else f"its root is {shown(name)}"
            raise InputError(f"this XML is not QuakeML: {what}")
        if self._event is None and self.path[-2:] == ["eventParameters", "event"]:
            self._event = XmlEvent(self.line, {local_name(key): value for key, value in attributes.items()})
            self._event_depth = len(self.path)
        elif self._event and len(self.path) == self._event_depth + 1 and name in self._event.parts:
            self._event.parts[name].append({"publicID": attributes.get("publicID", "")})

    def closed(self, tag: str) -> None:
        # Picks, amplitudes and arrivals are skipped at once, since they can be nearly all of a file.
        if (event := self._event) and _BULK.isdisjoint(self.path):
            path = "/".join(self.path[self._event_depth :])
            if not path:
                self.records.append((f"line {event.line}", event.record()))
                self._event = None
            elif path in _WANTED:
                kind, _, rest = path.partition("/")
                fields, key = (event.parts[kind][-1], rest) if kind in event.parts else (event.fields, path)
                # An agency's own element may have the same name as a standard one.
                if key not in fields or "quakeml.org" in tag:
                    fields[key] = self.text


def quakeml_records(pieces: Iterable[str]) -> list[Placed]:
    """One record for each event, with its line."""
    document = _QuakeML()
    document.walk(pieces)
    return document.records
