"""The desk's log by command, route and SQL: what is cleared, what is kept, and the handover."""

import csv
import io
import json
import re
import shlex

import pytest
from sqlalchemy import make_url, select, text

from detector.units import DAY, HOUR, format_time
from stream_app import cli, store
from stream_app.exports import attention, desk_log, notifications, queries
from stream_app.page.server import TOKEN_HEADER
from stream_app.store import schema, tables, writes
from tests.page import crisis, scene
from tests.page.crisis import FELT, HERE, SEQUENCE, correction, merging, publish, shock, tripped
from tests.page.scene import CLOCK, ONSET
from tests.page.tools import ROOT, Server


class Desk:
    def __init__(self, url, capsys):
        self.url, self._capsys = url, capsys

    def fill(self, *alerts, **columns):
        self.engine = scene.fill(self.url, alerts, [], **columns)

    def run(self, *words, status=0):
        assert cli.main([*words, "--database-url", self.url]) == status
        return self._capsys.readouterr()

    def sql(self, statement):
        with self.engine.begin() as connection:
            result = connection.execute(text(statement) if isinstance(statement, str) else statement)
            rows = result.all() if result.returns_rows else None
        self.engine.dispose()
        return rows

    def log(self):
        return self.sql("SELECT alarm_id, revision, action, name, note FROM desk_log ORDER BY id")

    def waiting(self):
        with queries.reading(self.engine) as connection:
            found = attention.find_waiting(connection, "stscore")
        self.engine.dispose()
        return {alarm_id: [one.id for one in news] for alarm_id, news in found.items()}

    def handover(self, *words):
        found = json.loads(self.run("handover", "--format", "json", *words).out)["notifications"]
        return {f"{one['alarm_id']}:{one['revision']}": one for one in found}


@pytest.fixture
def desk(database_url, capsys):
    return Desk(database_url, capsys)


@pytest.fixture
def small_desk(tmp_path, capsys):
    """Only on SQLite, where the database makes no difference."""
    return Desk(f"sqlite:///{tmp_path / 'stscore.db'}", capsys)


def test_each_acknowledgement_keeps_its_notification_time_name_and_note(desk):
    desk.fill(*SEQUENCE[:2])
    desk.run("ack", "sequence", "--name", "day desk", "--note", "Called\ncivil protection")
    (row,), first = desk.sql(select(tables.acknowledgements)), desk.handover("--last", "9d")["sequence:1"]
    assert (row.revision, row.note) == (2, "Called civil protection")
    assert (first["acknowledged_by"], first["acknowledged_at"]) == (
        "day desk",
        format_time(row.acknowledged_at),
    )

    assert "nothing left to clear" in desk.run("ack", "sequence", "--name", "chief").err
    assert desk.sql(select(tables.acknowledgements)) == [row]  # the old note has its old time
    publish(desk.engine, *SEQUENCE[2:])
    desk.run("note", "sequence", "Felt widely")
    said = desk.run("ack", "sequence", "--revision", "3", "--name", "night desk").err
    assert re.findall(r"Still waiting|sequence:\d|M\d\.\d shock", said) == [
        *("sequence:3", "M7.1 shock", "Still waiting", "sequence:4", "M4.6 shock")
    ]
    desk.run("note", "sequence", "No damage", "--revision", "2", "--name", "night desk")
    desk.run("ack", "sequence", "--revision", "1", "--note", "From a stale screen")
    assert desk.waiting() == {"sequence": ["sequence:4"]}
    assert desk.sql("SELECT revision, note FROM acknowledgements") == [(3, None)]
    assert [entry[1:] for entry in desk.log()] == [
        (1, "acknowledged", "day desk", "Called civil protection"),
        (1, "acknowledged", "chief", None),
        (4, "noted", None, "Felt widely"),
        (3, "acknowledged", "night desk", None),
        (1, "noted", "night desk", "No damage"),
        (1, "acknowledged", None, "From a stale screen"),
    ]
    again = desk.handover("--last", "9d")["sequence:1"]
    assert again == first | {"log": [*first["log"], *again["log"][1:]]}


def test_a_revision_clears_only_the_mergers_that_it_shows_however_long_their_chain(desk):
    desk.fill(SEQUENCE[0], *merging("inner", "outer", 10, 7.5), *merging("outer", "sequence", 12, 5.0))
    publish(desk.engine, SEQUENCE[1])
    publish(desk.engine, *merging("late", "sequence", 20, 7.9))  # earlier than revision 2, but told after it
    assert desk.waiting() == {"sequence": ["late:1", "inner:1", "sequence:1", "outer:1"]}
    desk.run("ack", "sequence", "--revision", "1")
    assert desk.waiting() == {"sequence": ["late:1", "inner:1", "outer:1"]}
    desk.run("ack", "sequence", "--revision", "2")
    assert desk.waiting() == {"sequence": ["late:1"]}
    assert "late:1" in desk.run("ack", "sequence").err
    assert desk.waiting() == {}
    assert [entry[:2] for entry in desk.log()] == [("sequence", 1), ("inner", 1), ("outer", 1), ("late", 1)]


def test_the_gravest_goes_by_severity_and_then_by_its_own_magnitude(small_desk):
    steps = [(5.0, "critical"), (7.1, "warning"), (6.0, None), (4.6, "warning"), (7.5, "info")]
    told = [("updated", 80 + at, HERE, shock(80 + at, *step)) for at, step in enumerate(steps)]
    surge = shock(90, 7.1, "warning", reason="surge", recent_max_mag=7.1)
    felt = tripped(ONSET + 91 * HOUR, "r", mag=5.55) | {"recent_max_mag": 7.1}
    small_desk.fill(*crisis.history("a", *told, ("updated", 90, HERE, surge), ("updated", 91, HERE, felt)))
    assert small_desk.waiting() == {"a": [f"a:{revision}" for revision in (1, 2, 6, 3, 7, 4, 5)]}


AT = ONSET + 6 * HOUR
SHOCK, BOTH, RULED = shock(6, 6.4, "critical"), shock(6, 6.4, "critical", rules=("r",)), tripped(AT, "r")


@pytest.mark.parametrize(
    ("steps", "wanted"),
    [
        ([SHOCK, correction(AT, mag=6.4)], ["wholly"]),
        ([SHOCK, correction(AT + 1)], [None]),
        ([SHOCK, correction(AT, mag=6.4), SHOCK], ["wholly", None]),
        ([BOTH, correction(AT, rules=("r",), partly=True)], ["partly"]),
        ([BOTH, correction(AT, mag=6.4, partly=True)], ["partly"]),
        ([BOTH, correction(AT, rules=("r",), partly=True), correction(AT, mag=6.4)], ["wholly"]),
        ([SHOCK, RULED, correction(AT, rules=("r",), partly=True)], [None, "wholly"]),
        ([RULED, correction(AT, rules=("r",), partly=True)], ["partly"]),
        ([SHOCK, RULED, correction(AT, mag=6.4, partly=True)], ["wholly", None]),
        ([SHOCK, RULED, correction(AT, mag=6.4, rules=("r",))], ["wholly", "wholly"]),
    ],
)
def test_a_correction_takes_back_only_what_it_names(steps, wanted):
    alerts = crisis.history("a", *(("updated", 6, HERE, step) for step in steps))
    told = notifications.of_alerts(one["properties"] | {"time": AT} for one in alerts)
    assert [one.taken_back for one in told] == wanted


def test_what_is_partly_taken_back_still_waits(small_desk):
    steps = [{}, BOTH, correction(AT, rules=("r",), partly=True), correction(AT, mag=6.4)]
    alerts = crisis.history("a", *(("updated", 6, HERE, step) for step in steps))
    small_desk.fill(*alerts[:3])
    assert small_desk.waiting() == {"a": ["a:2"]}
    publish(small_desk.engine, alerts[3])
    assert small_desk.waiting() == {}
    told = small_desk.handover("--last", "9d")["a:2"]
    assert (told["taken_back"], told["correction"]) == ("wholly", alerts[3]["properties"]["summary"])


UPSERT = """
    INSERT INTO acknowledgements VALUES ('stscore', 'sequence', {}, '{}', {})
    ON CONFLICT (monitor, alarm_id) DO UPDATE
    SET revision = excluded.revision, acknowledged_at = excluded.acknowledged_at, note = excluded.note
"""


def test_what_another_program_writes_to_the_old_table_counts_and_is_logged(desk):
    desk.fill(*SEQUENCE[:2])
    desk.sql(UPSERT.format(2, "2100-01-01 00:00:00", "'first'"))
    assert desk.waiting() == {}
    publish(desk.engine, *SEQUENCE[2:], *merging("beside", "sequence", 91, 5.4))
    desk.sql(UPSERT.format(4, "2100-01-02 00:00:00", "NULL"))
    assert desk.waiting() == {}
    for _ in range(2):
        desk.sql("UPDATE acknowledgements SET note = 'second' WHERE alarm_id = 'sequence'")
    assert sorted(desk.log(), key=lambda entry: entry[:3]) == [
        ("beside", 1, "acknowledged", None, None),
        ("sequence", 1, "acknowledged", None, "first"),
        ("sequence", 3, "acknowledged", None, None),
        ("sequence", 4, "acknowledged", None, None),
        ("sequence", 4, "noted", None, "second"),
    ]
    assert desk.handover("--last", "9d")["sequence:1"]["acknowledged_at"] == "2100-01-01T00:00:00.000Z"
    desk.sql("DELETE FROM acknowledgements WHERE alarm_id = 'beside'")
    assert (desk.waiting(), len(desk.log())) == ({"sequence": ["beside:1"]}, 5)


def test_the_upgrade_logs_what_was_acknowledged_and_leaves_the_rest_waiting(desk):
    desk.engine = store.connect(desk.url, create=True)
    schema.upgrade(desk.engine, "0005")
    publish(
        desk.engine, *SEQUENCE, *merging("own", "sequence", 10, 5.0), *merging("covered", "sequence", 12, 5.0)
    )
    time = writes.now()
    for alarm_id, revision, at, note in (
        ("sequence", 3, time + 1, "100% sure"),
        ("own", 1, time, "a quarry"),
    ):
        desk.sql(tables.acknowledgements.insert().values(("stscore", alarm_id, revision, at, note)))
    publish(desk.engine, *merging("later", "sequence", 91, 5.4))
    desk.sql(tables.alarm_revisions.update().filter_by(alarm_id="later").values(stored_at=time + 2))
    schema.upgrade(desk.engine)
    assert desk.waiting() == {"sequence": ["later:1", "sequence:4"]}
    log = tables.desk_log.c
    assert set(desk.sql(select(log.alarm_id, log.revision, log.time, log.note))) == {
        ("own", 1, time, "a quarry"),
        ("covered", 1, time + 1, None),
        ("sequence", 1, time + 1, None),
        ("sequence", 3, time + 1, "100% sure"),
    }


def test_roles_keep_their_rights_through_the_upgrade(postgis_url, monitor_name, capsys):
    owner = Desk(postgis_url, capsys)
    owner.engine = store.connect(postgis_url)
    schema.upgrade(owner.engine, "0005")
    publish(owner.engine, *SEQUENCE)
    read = "SELECT ON alarms, alarm_revisions, acknowledgements, monitors, stscore_version"
    rights = {"reader": [read], "writer": [read, "INSERT, UPDATE ON acknowledgements"]}
    rights["program"] = ["INSERT ON acknowledgements"]
    roles = {kind: f"{monitor_name} {kind}%" for kind in rights}
    desks = {}
    for kind, role in roles.items():
        owner.sql(f"""CREATE ROLE "{role}" LOGIN PASSWORD 'word'""")
        owner.sql("; ".join(f'GRANT {right} TO "{role}"' for right in rights[kind]))
        url = make_url(postgis_url).set(username=role, password="word").render_as_string(False)
        desks[kind] = Desk(url, capsys)
        desks[kind].engine = store.connect(url)
    try:
        schema.upgrade(owner.engine)
        desks["program"].sql(
            "INSERT INTO acknowledgements VALUES ('stscore', 'sequence', 1, now(), 'by SQL')"
        )
        desks["writer"].run("ack", "sequence", "--name", "night desk")
        desks["writer"].run("note", "sequence", "Felt widely")
        told = desks["reader"].handover("--start", "2019")
        assert [[entry["note"] for entry in one["log"]] for one in told.values()] == [
            *([None, "Felt widely"], [None], ["by SQL"])
        ]
        assert "permission denied" in desks["reader"].run("note", "sequence", "x", status=1).err
        may_change = f"SELECT has_table_privilege('{roles['writer']}', 'desk_log', 'UPDATE, DELETE')"
        assert owner.sql(may_change) == [(False,)]
    finally:
        for role in roles.values():
            owner.sql(f'DROP OWNED BY "{role}"; DROP ROLE "{role}"')


def test_the_handover_has_a_periods_notifications_and_text_stays_text(desk):
    desk.fill(*crisis.ALERTS)
    note = '=1+1,"x" \u202e<b>'
    desk.run("ack", "sequence", "--revision", "3", "--name", "@night", "--note", note)
    out, err = desk.run("handover")
    assert (
        err == "3 notifications from 7 Jul 2019 12:00 UTC; "
        "2 waiting to be acknowledged, and 1 more not listed here.\n"
    )
    lines = [re.split(r"  +", line) for line in out.splitlines() if not line.startswith(" ")]
    assert lines[2] == ["2019-07-08 06:00", "critical", "M4.6 shock", "sequence", "4", "valley", "WAITING"]
    assert (lines[3][2], lines[3][5], lines[3][-1]) == ("M7.1 shock", "Strong shock", "@night")
    assert out.endswith(' @night: =1+1,"x" \\u202e<b>\n')
    felt, _, large = csv.DictReader(io.StringIO(desk.run("handover", "--format", "csv").out))
    assert (felt["zones"], felt["waits"]) == (f"'{crisis.ZONE}; {scene.MARKUP}", "true")
    assert (large["acknowledged_by"], large["notes"]) == (
        "'@night",
        f"{large['acknowledged_at']} @night: {note}",
    )
    for flags, wanted in {
        "--start 2019-07-04T18:00 --end 2019-07-08T06:00": ["sequence:3", "sequence:1"],
        "--last 9d --severity info,warning": ["felt:1", "slow:1"],
        "--end 2020 --zone valley --limit 1": ["sequence:4"],
    }.items():
        assert list(desk.handover(*flags.split())) == wanted


def test_late_news_is_also_in_the_shift_that_got_it(small_desk):
    now = writes.now()
    late, old = (
        crisis.history(name, ("opened", 0, HERE), onset=now - days * DAY)
        for name, days in (("late", 2), ("old", 8))
    )
    small_desk.fill(*late, *old, clock=now)
    assert list(small_desk.handover()) == ["late:1"]


def test_a_lesser_notification_does_not_hide_an_alarm_from_a_filter_for_the_gravest(small_desk):
    shocks = (("opened", 6, 7.1, "critical"), ("updated", 9, 3.5, "info"))
    steps = ((status, hour, crisis.HERE, crisis.shock(hour, *size)) for status, hour, *size in shocks)
    small_desk.fill(*scene.history("sequence", scene.ONSET, *steps, events=crisis.EVENTS))
    found = [small_desk.run("alarms", "--severity", one).out for one in ("critical", "warning")]
    assert ["sequence" in table for table in found] == [True, False]


def test_alarms_shows_and_filters_by_severity_rules_and_zones(desk):
    desk.fill(*crisis.ALERTS)

    def found(*flags):
        features = json.loads(desk.run("alarms", "--format", "geojson", *flags).out)["features"]
        return [one["properties"]["alarm_id"] for one in features]

    assert found("--severity", "Info,critical") == ["sequence", "slow"]
    assert found("--zone", crisis.ZONE, "--limit", "1") == found("--zone", scene.MARKUP) == ["felt"]
    assert found("--zone", "valley", "--severity", "info") == []
    assert "No alarm has met a zone 'vale'. Alarms have met " in desk.run("alarms", "--zone", "vale").err
    assert json.loads(desk.run("alarms", "--id", "felt", "--format", "geojson").out)["features"] == FELT
    assert re.search(r"rule .* warning +Felt shock +=caldera, </script>", desk.run("alarms").out)
    (row,) = csv.DictReader(io.StringIO(desk.run("alarms", "--id", "felt", "--format", "csv").out))
    assert [row[name] for name in ("severity", "rules", "statistic")] == ["warning", "Felt shock", ""]
    message = desk.run("alarms", "--id", "felt", "--format", "cap").out
    assert re.findall(r"<valueName>(?:severity|rules|zones)</valueName>\s*<value>(.{7})", message) == [
        *("warning", "Felt sh", "=calder", "&lt;/sc")
    ]
    assert "<severity>Unknown<" in message


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        (["note", scene.OPEN, " "], 2, "the note is empty"),
        (["note", scene.OPEN, "\x9b2J"], 2, "a note is plain text"),
        (["note", "lost", "x"], 1, "has no alarm 'lost'"),
        (["ack", scene.OPEN, "--name", "x" * (desk_log.NAME_CHARACTERS + 1)], 2, "a name is plain text of"),
        (["ack", scene.OPEN, "--revision", "0"], 1, "no revision 0"),
        (["ack", scene.OPEN, "--revision", "9" * 30], 1, "its latest is 3"),
        (["handover", "--last", "12"], 2, "give a number and a unit"),
        (["handover", "--last", "1d", "--end", "2020"], 2, "--last goes with neither"),
        (["handover", "--severity", "grave"], 2, "one or more of info, warning, critical"),
        (["handover", "--last", "1e9y"], 0, "4 notifications"),
        (["handover", "--monitor", "other"], 0, "It has neighbour, stscore"),
    ],
)
def test_a_wrong_call_names_its_cause(scene_on_sqlite, capsys, words, status, cause):
    assert cause in Desk(scene_on_sqlite, capsys).run(*words, status=status).err


def test_the_commands_of_the_manual_work(small_desk):
    small_desk.fill(*scene.ALERTS)
    page = re.sub(r"\b\d{8}-[0-9a-f]{10}\b", scene.OPEN, (ROOT / "docs/desk.md").read_text())
    commands = re.findall(r"^stscore (?!serve$)(.*)", page, re.MULTILINE)
    assert {command.split()[0] for command in commands} == {"ack", "note", "handover"}
    for command in commands:
        assert small_desk.run(*shlex.split(command)).err


def test_the_routes_write_to_the_log_and_give_the_handover(small_desk):
    small_desk.fill(
        *SEQUENCE, *merging("shown", "sequence", 10, 5.0), *merging("hidden", "sequence", 12, 5.0)
    )
    with Server(small_desk.url, STSCORE_PAGE_TOKEN="word") as server:

        def post(route, token="word", **body):
            address = f"alarms/sequence/{route}"
            with server.request(address, "POST", json.dumps(body).encode(), **{TOKEN_HEADER: token}) as got:
                return got.status, json.load(got)

        assert post("notes", token="wrong", note="x")[0] == 403
        for route, body, cause in (
            ("notes", {}, "the note is empty"),
            ("notes", {"note": "x", "revision": 9}, "no revision 9"),
            ("notes", {"note": "x", "merged": {}}, "no field 'merged'"),
            ("ack", {"name": 1}, "name must be text"),
            ("ack", {"merged": {"shown": "1"}}, "merged must be an object"),
            ("ack", {"merged": {"felt": 1}}, "'felt' is not merged into 'sequence'"),
        ):
            status, answer = post(route, **body)
            assert (status, cause in answer["error"]) == (400, True)
        assert small_desk.log() == []
        assert post("notes", note="Felt", revision=2) == (200, {"noted": "sequence:1"})
        _, answer = post("ack", revision=3, name="night desk", merged={"shown": 1})
        assert answer == {"acknowledged": "sequence", "cleared": ["sequence:1", "shown:1", "sequence:3"]}
        assert small_desk.waiting() == {"sequence": ["hidden:1", "sequence:4"]}
        start = format_time(CLOCK - 9 * DAY)
        for form in ("json", "csv"):
            with server.request(f"handover.{form}?start={start}") as got:
                assert (
                    got.read().decode().strip()
                    == small_desk.run("handover", "--last", "9d", "--format", form).out.strip()
                )
        assert server.get("alarms.geojson?severity=critical&zone=valley")["numberMatched"] == 1
