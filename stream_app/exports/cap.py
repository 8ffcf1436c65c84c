"""Alerts in the Common Alerting Protocol 1.2: one message, or an Atom feed of them."""

import uuid
from collections.abc import Sequence
from urllib.parse import quote
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from sqlalchemy import Row

from detector.alarms import wording
from detector.alarms.alert import RULE
from detector.geometry import towns
from detector.geometry.bounds import Bounds
from detector.units import format_time, to_datetime
from stream_app.exports.criteria import OPEN
from stream_app.exports.features import alert_properties

CAP = "urn:oasis:names:tc:emergency:cap:1.2"
ATOM = "http://www.w3.org/2005/Atom"

_MESSAGE_TYPES = {"opened": "Alert", "merged": "Cancel", "retracted": "Cancel"}
_CAUTION = "An alarm reports a change in activity. It predicts nothing."
_RULE_CAUTION = "This alarm reports that a fixed rule was met. It predicts nothing."


def _add(parent: Element, tag: str, **children: object) -> Element:
    element = SubElement(parent, tag)
    _fill(element, **children)
    return element


def _fill(element: Element, **children: object) -> None:
    """Add a child for each keyword that is not None. Pass them in the order that CAP requires."""
    for tag, value in children.items():
        if value is not None:
            SubElement(element, tag).text = str(value)


def _time(time: int) -> str:
    """CAP allows no fraction of a second and no Z."""
    return to_datetime(time).isoformat(timespec="seconds").replace("+00:00", "-00:00")


def _identifier(row: Row) -> str:
    return f"{quote(row.alarm_id, safe='')}:{row.revision}"


def _sender(monitor: str) -> str:
    return f"{monitor}@stscore"


def _headline(alert: wording.Properties) -> str:
    if alert["notify"]:
        return f"{wording.heading(alert)}: {alert['summary'].partition(': ')[0]}"
    state = "" if alert["status"] in OPEN else f" ({alert['status']})"
    place = wording.Wording().place(alert)
    if alert["kind"] == RULE:
        return f"Fixed rule met, {place}{state}"
    return f"Unusual activity, {place}: {alert['kind']}{state}"


def message(row: Row, revisions: Sequence[Row]) -> Element:
    """The alert as a CAP message that references the alarm's earlier revisions.

    Each of `revisions` needs the columns `revision`, `stored_at` and `max_mag`.
    """
    sender, properties = _sender(row.monitor), alert_properties(row)
    earlier = [one for one in revisions if one.revision < row.revision]
    alert = Element("alert", xmlns=CAP)
    _fill(
        alert,
        identifier=_identifier(row),
        sender=sender,
        sent=_time(row.stored_at),
        status="Actual",
        msgType=_MESSAGE_TYPES.get(row.status, "Update"),
        scope="Restricted",
        restriction="Automatic and unreviewed: for the staff who operate this monitor.",
        references=" ".join(f"{sender},{_identifier(one)},{_time(one.stored_at)}" for one in earlier) or None,
        incidents=quote(row.alarm_id, safe=""),
    )
    info = _add(
        alert,
        "info",
        language="en",
        category="Other" if all(one.max_mag is None for one in (row, *earlier)) else "Geo",
        event="Fixed rule met" if row.kind == RULE else "Change in activity",
        responseType="Assess" if row.status in OPEN else "None",
        urgency="Past" if row.status not in OPEN else "Expected" if row.notify else "Unknown",
        severity="Unknown",  # in CAP this is the expected harm, which we do not estimate
        certainty="Unlikely" if row.status == "retracted" else "Observed",
        onset=_time(row.change_time),
        headline=_headline(properties),
        description=f"{properties['summary']} {_RULE_CAUTION if row.kind == RULE else _CAUTION}",
    )
    for name, value in properties.items():
        for one in value if isinstance(value, list) else [value]:
            if one is not None:
                _add(
                    info,
                    "parameter",
                    valueName=name,
                    value=str(one).lower() if isinstance(one, bool) else one,
                )
    place = towns.position(*Bounds.around(row.region).centre())
    area = _add(info, "area", areaDesc=f"{wording.amount(row.area_km2)} km² around {place}")
    for polygon in row.region.geoms:  # CAP polygons cannot have holes
        _fill(area, polygon=" ".join(f"{y:.6f},{x:.6f}" for x, y in polygon.exterior.coords))
    return alert


def feed(monitor: str, rows: Sequence[Row], messages: Sequence[Element], now: int) -> Element:
    def urn(name: str) -> str:
        return uuid.uuid5(uuid.NAMESPACE_URL, f"stscore:{monitor}/{name}").urn

    root = Element("feed", xmlns=ATOM)
    _fill(root, id=urn(""), title=f"Alarms of monitor {monitor}", updated=format_time(now))
    _add(root, "author", name=_sender(monitor))
    for row, alert in zip(rows, messages, strict=True):
        properties = alert_properties(row)
        entry = _add(
            root,
            "entry",
            id=urn(_identifier(row)),
            title=_headline(properties),
            updated=format_time(row.stored_at),
            summary=properties["summary"],
        )
        SubElement(entry, "content", type="application/cap+xml").append(alert)
    return root


def to_xml(root: Element) -> str:
    """Serialize as ASCII, which is valid UTF-8 and prints safely in any terminal's encoding."""
    indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(root).decode()
