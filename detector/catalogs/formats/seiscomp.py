"""SeisComP's own XML (SCML or SC3ML), in any version of the schema.

It differs from QuakeML in three ways. Origins stand beside the events, which refer to them by id.
Magnitudes stand inside the origins. Depths are in km.
"""

import re
from collections.abc import Iterable

from detector.catalogs.columns.keyed import Placed
from detector.catalogs.formats.quakeml import XmlEvent
from detector.catalogs.formats.xml_text import Fields, Walker
from detector.catalogs.problems import BadRow, counted
from detector.errors import InputError
from detector.event_types import is_withdrawn, type_name

_ROOT = re.compile(r"(?:\s|<\?[^>]*>|<!--.*?-->)*+<(?:\w+:)?seiscomp[\s/>]", re.DOTALL)
_MAGNITUDES = ("magnitude", "networkMagnitude")  # the second in early versions
_OF_ANY = ("evaluationStatus", "creationInfo/creationTime")
_OF_EVENT = {"type", "preferredOriginID", "preferredMagnitudeID", "creationInfo/modificationTime", *_OF_ANY}
_OF_ORIGIN = {"time/value", "latitude/value", "longitude/value", "depth/value", *_OF_ANY}


def is_seiscomp(head: str) -> bool:
    """Whether a file that starts with this text is SeisComP's XML."""
    return bool(_ROOT.match(head))


class _SeisComP(Walker):
    def __init__(self) -> None:
        super().__init__()
        self.has_parameters = False
        self.events: list[tuple[XmlEvent, list[str]]] = []  # each with the ids of its origins
        self.origins: dict[str, tuple[Fields, list[Fields]]] = {}  # by id, each with its magnitudes
        self._origin: Fields = {}
        self._magnitudes: list[Fields] = []

    def opened(self, attributes: Fields) -> None:
        own = {"publicID": attributes.get("publicID", "").strip()}
        match self.path[1:]:
            case ["EventParameters"]:
                self.has_parameters = True
            case ["EventParameters", "event"]:
                self.events.append((XmlEvent(self.line, own), []))
            case ["EventParameters", "origin"]:
                self._origin, self._magnitudes = self.origins[own["publicID"]] = own, []
            case ["EventParameters", "origin", name] if name in _MAGNITUDES:
                self._magnitudes.append(own)

    def closed(self, tag: str) -> None:
        match self.path[1:]:
            case ["EventParameters", "event", "originReference"]:
                self.events[-1][1].append(self.text)
            case ["EventParameters", "event", *rest] if (key := "/".join(rest)) in _OF_EVENT:
                self.events[-1][0].fields[key] = self.text
            case ["EventParameters", "origin", name, "magnitude", "value"] if name in _MAGNITUDES:
                self._magnitudes[-1]["mag/value"] = self.text
            case ["EventParameters", "origin", name, *rest] if name in _MAGNITUDES:
                if (key := "/".join(rest)) in _OF_ANY:
                    self._magnitudes[-1][key] = self.text
            case ["EventParameters", "origin", *rest] if (key := "/".join(rest)) in _OF_ORIGIN:
                self._origin[key] = self.text


def seiscomp_records(pieces: Iterable[str]) -> list[Placed]:
    """One record for each event, with its line. Origins that no event refers to are not events."""
    document = _SeisComP()
    document.walk(pieces)
    origins = document.origins
    if not document.has_parameters:
        raise InputError("this SeisComP XML has no EventParameters: it may be an inventory of stations")
    if origins and not document.events:
        raise InputError(f"this SeisComP XML holds {counted(len(origins), 'origin')} but no event")
    magnitudes = {one["publicID"]: one for _, own in origins.values() for one in own}
    records: list[Placed] = []
    for event, references in document.events:
        names = [event.fields.get("preferredOriginID"), *references]
        event.parts["origin"] = [origins[name][0] for name in names if name in origins]
        if origin := event.preferred("origin"):
            # The preferred magnitude may belong to another origin, such as a moment tensor's.
            wanted = magnitudes.get(event.fields.get("preferredMagnitudeID") or "?")
            event.parts["magnitude"] = [wanted] if wanted else origins[origin["publicID"]][1]
        is_usable = origin or is_withdrawn(type_name(event.fields.get("type")))
        record = event.record("km") if is_usable else BadRow("the event's origin is not in the file")
        records.append((f"line {event.line}", record))
    return records
