"""The three commands of docs/feeds.md, against a local agency."""

import subprocess
import sys
from dataclasses import replace

from detector import simulate
from detector.units import DAY, HOUR
from stream_app.feeds.web import now
from stream_app.settings import Settings
from tests.input.agencies import DIALECTS, Agency, Quake
from tests.service.rig import Rig, wait_for


def quakes(prefix, *arguments, **options):
    events = simulate.hawkes(*arguments, **options)
    return [
        Quake(f"{prefix}{n}", e.time, now(), e.mag, e.latitude, e.longitude) for n, e in enumerate(events)
    ]


def test_from_nothing_to_an_alarm_and_its_retraction(broker, monitor_name, tmp_path):
    usual = quakes("usual", 3, 200, bbox=(-117.5, 33.5, -116.5, 34.5), start=now() - 201 * DAY)
    burst = quakes("burst", 1000, 0.05, bbox=(-117.02, 34.0, -117.0, 34.02), start=now() - 3 * HOUR)
    model, reference = tmp_path / "model", tmp_path / "reference.csv.gz"
    settings = Settings(broker, f"sqlite:///{tmp_path / 'stscore.db'}", monitor_name)

    def statuses():
        large = {row.alarm_id for row in rig.rows("alarm_revisions") if row.observed > 10}
        return [row.status for row in rig.rows("alarms") if row.kind == "burst" and row.alarm_id in large]

    with (
        Agency(replace(DIALECTS["usgs"], most=20_000), usual) as agency,
        Rig(settings, model, tmp_path) as rig,
    ):
        assert (
            rig.command("fetch", "--fdsn", agency.url, "--start", "2020", "--out", reference).returncode == 0
        )
        assert rig.command("fit", reference, "--out", model).returncode == 0
        rig.worker().ready()
        follow = ["produce", "--fdsn", agency.url, "--poll", "200ms", "--state", tmp_path / "state"]
        with subprocess.Popen([sys.executable, "-m", "stream_app", *follow], env=rig.environment) as feeder:
            try:
                wait_for(lambda: rig.reading().monitor.accepted, "the last week's events")
                agency.quakes = usual + [replace(quake, updated=now()) for quake in burst]
                wait_for(lambda: statuses() in (["opened"], ["updated"]), "the alarm")
                agency.quakes = usual + [replace(quake, updated=now(), deleted=True) for quake in burst]
                wait_for(lambda: statuses() == ["retracted"], "the retraction")
            finally:
                feeder.terminate()
