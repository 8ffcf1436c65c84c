"""CloudEvents and the envelopes of cloud services, whose id and time are the message's, not the event's."""

import base64
import re
from contextlib import suppress
from typing import Any, NamedTuple

from detector.catalogs.formats import envelopes
from detector.catalogs.formats.json_text import load
from detector.catalogs.problems import BadRow

CLOUD_EVENT = "CloudEvent"
# Each envelope is known by a key that only it has. Then come its name and the keys of its type and data.
_FORMS = {
    "specversion": (CLOUD_EVENT, "type", "data"),
    "cloudEventsVersion": (CLOUD_EVENT, "eventType", "data"),
    "dataVersion": ("Event Grid event", "eventType", "data"),
    "detail-type": ("EventBridge event", "detail-type", "detail"),
    "TopicArn": ("SNS notification", "Type", "Message"),
}
MARKS = frozenset({*_FORMS, "attribute"})
_DELETION = re.compile(r"(?:deleted?|removed?|withdrawn|retracted)(?:\W?v\d+)?$", re.IGNORECASE)
_REVISION = re.compile(r"(?:updated?|revised|modified|changed)(?:\W?v\d+)?$", re.IGNORECASE)


class Envelope(NamedTuple):
    name: str
    attributes: dict[str, Any]
    kind: str  # such as com.example.quake.deleted
    data: Any

    @property
    def is_deletion(self) -> bool:
        return bool(_DELETION.search(self.kind[-50:]))

    @property
    def is_revision(self) -> bool:
        return bool(_REVISION.search(self.kind[-50:]))

    def contents(self) -> dict[str, Any] | list[Any]:
        """Its data as JSON. Raises `BadRow` if that is no object or array."""
        data = _decoded(self.data) if isinstance(self.data, str) else self.data
        if not isinstance(data, dict | list):
            raise BadRow(
                f"the {self.name} has no data"
                if data is None
                else f"the {self.name}'s data is no JSON object or array"
            )
        if "iodebeziumop" in self.attributes:  # Debezium moves a change's other fields into the envelope
            data = envelopes.payload(data) if envelopes.is_connect(data) else data
            source = {"table": self.attributes.get("iodebeziumtable")}
            change = {"op": self.attributes["iodebeziumop"], "source": source}
            with suppress(KeyError, TypeError, ValueError, OverflowError):
                change["ts_ms"] = int(self.attributes["iodebeziumtsms"])
            return change | data if isinstance(data, dict) else [data]
        return data


def _decoded(text: str) -> Any:
    """JSON as text or in base64. Other text is left as it is."""
    with suppress(ValueError):
        is_json = text.lstrip()[:1] in ("{", "[")
        return load(text.encode() if is_json else base64.b64decode(text))
    return text


def envelope_of(document: dict[str, Any]) -> Envelope | None:
    if isinstance(attributes := document.get("attribute"), dict) and "specversion" in attributes:
        document = attributes | {"data": document.get("data")}  # as the format for Avro has it
    for mark, (name, kind, data) in _FORMS.items():
        if mark in document and kind in document:
            contents = document.get("data_base64") if document.get(data) is None else document[data]
            return Envelope(name, document, str(document.get(kind)), contents)
    return None
