"""`stscore alarms`, on both databases."""

import csv
import io
import json
import re
import shlex
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from detector.alarms.present import Present
from stream_app import cli
from stream_app.exports.cap import ATOM, CAP
from tests.page import scene
from tests.page.scene import CLOSED, MERGED, OPEN, RETRACTED
from tests.page.tools import ALARM_IN_MANUAL, ALERT, ROOT

NAMES = {"": CAP, "atom": ATOM}


@pytest.fixture
def alarms(scene_url, capsys):
    def run(*flags, status=0):
        assert cli.main(["alarms", "--database-url", scene_url, *flags]) == status
        return capsys.readouterr()

    return run


@pytest.mark.parametrize(
    ("flags", "wanted"),
    [
        ("", scene.IN_ORDER),
        ("--limit 2", [OPEN, MERGED]),
        ("--status open", [OPEN]),
        ("--status closed,Retracted", [RETRACTED, CLOSED]),
        ("--start 2030", [OPEN]),
        ("--start 2019-03-14 --end 2019-06", [CLOSED]),
        ("--start 2019-03-14T00:00:01 --end 2019-06-01T02:00", []),
        ("--end 2019-06-01T11:00:01+09:00", [RETRACTED, CLOSED]),
        ("--bbox -118,35,-117.55,36", [OPEN]),
        ("--bbox 179.99,-17,-179.99,-16", [CLOSED]),
        ("--bbox 180.05,-17,181,-16", [CLOSED]),
        ("--bbox -170,-17,170,-16", []),
        ("--bbox -180,-90,180,90 --status merged", [MERGED]),
        ("--near 35.66,-117.59 --within 1m", [OPEN]),
        # The closed alarm ends at 179.9°E, 10.64 km from here.
        ("--near -16.9,179.8 --within 10.7km", [CLOSED]),
        ("--near -16.9,179.8 --within 10.6km", []),
        ("--near -17,179.85 --within 7km", []),  # its corner is 7.7 km away
        ("--near 16.9,0 --within 100km", []),  # opposite it
        ("--near 90,0 --within 6020km", [RETRACTED]),
    ],
)
def test_filters(alarms, flags, wanted):
    features = json.loads(alarms(*flags.split(), "--format", "geojson").out)["features"]
    assert features == [scene.LATEST[alarm_id] for alarm_id in wanted]


def test_the_table(alarms):
    out, err = alarms("--limit", "3")
    observed = scene.LATEST[OPEN]["properties"]["observed"]
    assert re.split(r"  +", out.splitlines()[1])[:9] == [
        *(OPEN, "updated", "burst", "2019-07-04 18:00", "2019-07-07 12:00", "35.72°N 117.52°W"),
        *("225", str(observed), "2"),
    ]
    assert (len(out.splitlines()), err) == (4, "3 of 4 alarms.\n")


def test_csv_gives_the_box_across_180_degrees(alarms):
    rows = list(csv.DictReader(io.StringIO(alarms("--id", CLOSED, "--revisions", "--format", "csv").out)))
    assert [row["status"] for row in rows] == ["opened", "closed"]
    assert [float(rows[0][name]) for name in ("west", "east", "longitude")] == [179.9, -179.9, -180]


def test_text_stays_text_in_every_format(database_url, capsys):
    formula, markup = '=1+1,"x"', "<a> & \u200e'; --"
    scene.fill(
        database_url, scene.history(formula, scene.ONSET, ("opened", 6, scene.GROWING[0]), kind=markup)
    )

    def printed(form):
        assert cli.main(["alarms", "--database-url", database_url, "--id", formula, "--format", form]) == 0
        return capsys.readouterr().out

    (row,) = csv.DictReader(io.StringIO(printed("csv")))
    assert (row["alarm_id"], row["kind"], row["west"]) == ("'" + formula, markup, "-117.6")
    message = ElementTree.fromstring(printed("cap"))
    assert message.findtext("info/parameter[valueName='kind']/value", namespaces=NAMES) == markup
    assert not re.search(r"[ ,<&]", message.findtext("identifier", namespaces=NAMES))
    assert "<a> & \\u200e'" in printed("table")


def test_what_is_happening_now_is_in_every_format(database_url, capsys):
    now = Present("rising", 9, 0, 40, 12, 3.1, 7.5, 12.0, 45.0, -3.0, 5.0)._asdict()
    steps = [("opened", 6, scene.GROWING[0])]
    (alert,) = scene.history(
        OPEN, scene.ONSET, *steps, last_event_at=scene.ONSET, recurrence_is_bound=True, **now
    )
    scene.fill(database_url, [alert])

    def printed(form):
        assert cli.main(["alarms", "--database-url", database_url, "--id", OPEN, "--format", form]) == 0
        return capsys.readouterr().out

    ALERT.validate(alert)
    assert json.loads(printed("geojson"))["features"] == [alert]
    wanted = {name: str(value) for name, value in now.items()}
    wanted |= {"last_event_at": "2019-07-04T12:00:00.000Z", "recurrence_is_bound": "true"}
    (row,) = csv.DictReader(io.StringIO(printed("csv")))
    assert wanted.items() < row.items()
    parameters = ElementTree.fromstring(printed("cap")).findall("info/parameter", NAMES)
    assert wanted.items() < {name.text: value.text for name, value in parameters}.items()
    heading, line = printed("table").splitlines()
    assert line[heading.index("trend") :].startswith("rising")


def test_cap_messages_follow_the_standard(alarms):
    feed = ElementTree.fromstring(alarms("--revisions", "--format", "cap").out)
    messages = {one.findtext("identifier", namespaces=NAMES): one for one in feed.iter(f"{{{CAP}}}alert")}
    assert len(feed.findall("atom:entry", NAMES)) == len(messages) == len(scene.ALERTS)

    def text(identifier, path):
        return messages[identifier].findtext(path, namespaces=NAMES)

    def tags(element):
        return " ".join(dict.fromkeys(child.tag.removeprefix(f"{{{CAP}}}") for child in element))

    latest = [scene.LATEST[alarm_id]["id"] for alarm_id in scene.IN_ORDER]
    assert [text(one, "msgType") for one in (f"{OPEN}:1", *latest)] == [
        "Alert",
        "Update",
        "Cancel",
        "Cancel",
        "Update",
    ]
    assert (
        tags(messages[latest[0]])
        == "identifier sender sent status msgType scope restriction references incidents info"
    )
    assert tags(messages[latest[0]][-1]) == (
        "language category event responseType urgency severity certainty onset headline description "
        "parameter area"
    )
    assert text(f"{OPEN}:1", "info/headline") == "New alarm: 10 km NE of Ridgecrest, California"
    assert [text(f"{OPEN}:{at}", "info/parameter[valueName='notify']/value") for at in (1, 2)] == [
        "true",
        "false",
    ]
    assert text(latest[0], "info/onset") == "2019-07-04T12:00:00-00:00"
    assert text(f"{OPEN}:1", "references") is None
    assert text(latest[0], "references").split() == [
        ",".join(text(f"{OPEN}:{number}", tag) for tag in ("sender", "identifier", "sent"))
        for number in (1, 2)
    ]
    rings = [one.text.split() for one in messages[latest[-1]].findall("info/area/polygon", NAMES)]
    assert [ring[0] == ring[-1] for ring in rings] == [True, True]
    assert {"-16.950000,179.900000", "-16.800000,-179.900000"} <= {*rings[0], *rings[1]}
    alone = ElementTree.fromstring(alarms("--id", OPEN, "--format", "cap").out)
    assert "".join(alone.itertext()).split() == "".join(messages[latest[0]].itertext()).split()


def test_one_revision_is_printed_as_it_was_published(alarms):
    (feature,) = json.loads(alarms("--id", OPEN, "--revision", "2", "--format", "geojson").out)["features"]
    assert [feature] == [one for one in scene.ALERTS if one["id"] == f"{OPEN}:2"]


def test_an_open_alarms_events_are_its_latest_alerts_unless_more_are_asked_for(alarms):
    def listed(*flags):
        out, err = alarms("--id", OPEN, "--events", "--format", "csv", *flags)
        return [row["id"] for row in csv.DictReader(io.StringIO(out))], err.strip()

    so_far = [one.id for one in scene.within(scene.GROWING[-1], scene.ONSET, scene.CLOCK)]
    observed = scene.LATEST[OPEN]["properties"]["observed"]
    later = len(so_far) - observed
    assert listed() == (
        so_far[:observed],
        f"{observed} events, and {later} more since the latest alert, which --up-to-now adds.",
    )
    assert listed("--up-to-now") == (so_far, f"{len(so_far)} events, {later} of them since the latest alert.")
    assert listed("--revision", "3") == (so_far[:observed], f"{observed} events.")


def test_the_commands_of_the_manual_print_something(alarms):
    page = (ROOT / "docs/messages.md").read_text().replace(ALARM_IN_MANUAL, OPEN)
    commands = re.findall(r"^    stscore alarms (.*)", page, re.MULTILINE)
    assert len(commands) == 6
    for command in commands:
        assert ("earthquake" if "--events" in command else OPEN) in alarms(*shlex.split(command)).out


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--near -117.6,35.7", "the order is LAT,LON"),
        ("--near 35.7", "must be LAT,LON"),
        ("--within 5km", "--within needs --near"),
        ("--near 1,1 --within 5", "give a number and a unit"),
        ("--bbox 35,-118,36,-117", "the order is W,S,E,N"),
        ("--status live", "one or more of open, "),
        ("--start 2020 --end 2019", "--start must be before --end"),
        ("--end soon", "--end 'soon' is not a time"),
        ("--limit 0", "whole number"),
        ("--revision 1", "--revision needs --id"),
        ("--id a --revision 1 --revisions", "not go with --revisions"),
        ("--id a --up-to-now", "--up-to-now needs --events"),
        ("--id a --events --up-to-now --revision 1", "not go with --revision"),
    ],
)
def test_a_wrong_call_names_its_cause(capsys, flags, cause):
    assert cli.main(["alarms", *flags.split()]) == 2
    assert cause in capsys.readouterr().err


def test_an_unknown_alarm_or_monitor_is_named(alarms):
    assert "has no alarm 'x'" in alarms("--id", "x", status=1).err
    assert (
        "no revision 4: its latest is 3" in alarms("--id", OPEN, "--events", "--revision", "4", status=1).err
    )
    assert "no revision 0" in alarms("--id", OPEN, "--revision", "0", status=1).err
    assert "It has neighbour, stscore" in alarms("--monitor", "other").err


def test_no_heavy_library_is_imported(scene_on_sqlite):
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "stream_app",
        "alarms",
        "--database-url",
        scene_on_sqlite,
    ]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = set(re.findall(r"\| +(\w+)", done.stderr))
    assert "sqlalchemy" in imported
    assert not imported & {"torch", "numba", "scipy", "faust", "aiohttp", "alembic"}
