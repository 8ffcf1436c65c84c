"""SeisComP's own XML, whose origins stand beside the events."""

import pytest

from detector.errors import InputError
from detector.units import format_time


def magnitude(name, value, tag="magnitude"):
    return f'<{tag} publicID="{name}"><magnitude><value>{value}</value></magnitude><type>MLv</type></{tag}>'


def origin(name, latitude, more=""):
    values = {"time": "2021-03-04T05:06:07.25Z", "latitude": latitude, "longitude": 7.2, "depth": 8.5}
    inside = "".join(
        f"<{key}><value>{value}</value><uncertainty>1</uncertainty></{key}>" for key, value in values.items()
    )
    station = "<stationMagnitude><magnitude><value>9</value></magnitude></stationMagnitude>"
    return f'<origin publicID="{name}">{inside}{station}{more}</origin>\n'


def event(name="ev1", references=(), **fields):
    inside = "".join(f"<{key}>{value}</{key}>" for key, value in fields.items())
    inside += "<description><text>Valais</text><type>region name</type></description>"
    inside += "".join(f"<originReference>{one}</originReference>" for one in references)
    return f'<event publicID="{name}">{inside}</event>\n'


def document(*parts, namespace="http://geofon.gfz-potsdam.de/ns/seiscomp3-schema/0.12"):
    pick = '<pick publicID="p"><time><value>2000-01-01T00:00:00Z</value></time></pick>'
    return (
        f'<?xml version="1.0"?>\n<!-- dumped -->\n<seiscomp xmlns="{namespace}">'
        f"<EventParameters>{pick}\n{''.join(parts)}</EventParameters></seiscomp>"
    )


FIRST = origin("o1", 46.0, magnitude("m1", 2.0))
SECOND = origin("o2", 46.1, magnitude("m2", 2.1) + magnitude("m3", 2.2))
REJECTED = "<evaluationStatus>rejected</evaluationStatus>"


@pytest.mark.parametrize(
    "namespace",
    [
        "http://geofon.gfz-potsdam.de/ns/seiscomp3-schema/0.7",
        "http://geofon.gfz-potsdam.de/ns/seiscomp3-schema/0.13",
        "http://geofon.gfz.de/ns/seiscomp-schema/0.14",
    ],
)
@pytest.mark.parametrize("step", [1, -1])
def test_the_preferred_origin_and_magnitude_in_any_order(read, namespace, step):
    chosen = event(references=["o1", "o2"], preferredOriginID="o2", preferredMagnitudeID="m3")
    catalog = read(document(*[FIRST, SECOND, chosen][::step], namespace=namespace))
    [one] = catalog.events
    assert (format_time(one.time), *one[1:6]) == ("2021-03-04T05:06:07.250Z", 46.1, 7.2, 2.2, 8.5, "ev1")
    assert catalog.summary().splitlines()[1:] == ["Format: SeisComP XML"]


@pytest.mark.parametrize(
    ("parts", "meant"),
    [
        ([FIRST, SECOND, event(preferredOriginID="o2", preferredMagnitudeID="m1")], (46.1, 2.0)),
        ([FIRST, SECOND, event(references=["o1"], preferredOriginID="o2")], (46.1, 2.1)),
        ([origin("o0", 45, REJECTED), FIRST, event(references=["o0", "o1"])], (46.0, 2.0)),
        ([FIRST, origin("o3", 46.3), event(references=["o1"], preferredOriginID="o3")], (46.3, None)),
        ([origin("o1", 46, magnitude("m", 3, "networkMagnitude")), event(references=["o1"])], (46, 3)),
    ],
)
def test_which_origin_and_magnitude(read, parts, meant):
    assert [(one.latitude, one.mag) for one in read(document(*parts)).events] == [meant]


def test_what_is_left_out(read):
    catalog = read(
        document(
            *(FIRST, SECOND, origin("o3", 46.3, magnitude("m4", 1))),
            event("kept", preferredOriginID="o1", type="earthquake"),
            event("blast", preferredOriginID="o2", type="quarry blast"),
            event("fake", type="not existing"),
            event("orphan", preferredOriginID="absent"),
        )
    )
    assert [one.id for one in catalog.events] == ["kept"]
    assert catalog.non_earthquakes == {"quarry blast": 1}
    assert [row.reason for row in catalog.unusable] == ["the event's origin is not in the file"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (document(FIRST, SECOND), "2 origins but no event"),
        ("<seiscomp><Inventory/></seiscomp>", "no EventParameters"),
        (document(FIRST)[:-30], "not well-formed"),
    ],
)
def test_a_file_without_events_says_why(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)
