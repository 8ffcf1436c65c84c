"""A real model's alarms: from the example producer to the example consumer, the page and the report."""

import csv
import json
import re
import signal
import subprocess
import sys
from operator import attrgetter

import pytest
from playwright.sync_api import expect

from detector import simulate
from detector.fitting.pipeline import fit
from detector.units import DAY
from stream_app import cli, messages
from stream_app.settings import Settings
from tests.page import scene
from tests.page.tools import ALERT, EVENT, ROOT, Server, plotted, series
from tests.service.rig import Rig, wait_for

TAKES = re.compile(r"a shock of M\d\.\d, or about \d+ events in two days in a quiet place\.")
FIJI = (179.5, -17.3, -179.5, -16.5)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """A model, and a catalog with a swarm astride 180°."""
    folder = tmp_path_factory.mktemp("pipeline")
    reference = simulate.hawkes(5, 120, bbox=FIJI, start=scene.MARCH - 120 * DAY, seed=1)
    fit(reference, delta="10km", arl="60d").save(folder / "model")
    events = simulate.hawkes(5, 12, bbox=FIJI, start=scene.MARCH, seed=2)
    events += simulate.hawkes(
        30, 2, bbox=(179.95, -16.9, -179.95, -16.82), start=scene.MARCH + 9 * DAY, seed=3
    )
    with (folder / "events.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, ["id", "time", "latitude", "longitude", "mag"])
        writer.writeheader()
        for at, event in enumerate(sorted(events, key=attrgetter("time"))):
            writer.writerow(messages.encode(event._replace(id=f"{scene.MARKUP}{at}")))
    return folder / "model", folder / "events.csv"


def expect_swarm(page, alerts):
    expect(page.locator("#sensitivity")).to_contain_text(TAKES)
    swarm = max(
        (alert["properties"] for alert in alerts), key=lambda alert: (alert["observed"], alert["revision"])
    )
    assert swarm["observed"] > 25
    page.locator(f"#list a[href$='{swarm['alarm_id']}']").click()
    expect(page.locator("#summary .sentence")).to_contain_text(f"{swarm['observed']} events in")
    assert series(page, "count-chart")["own"][-1]["y"] == swarm["observed"]
    expect(page.locator("img")).to_have_count(0)


def test_replay_prints_valid_alerts_and_writes_their_report(files, visit, tmp_path, capsys):
    model, catalog = map(str, files)
    assert cli.main(["replay", catalog, "--model", model, "--report", str(tmp_path / "r.html")]) == 0
    alerts = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    for alert in alerts:
        ALERT.validate(alert)
    page = visit((tmp_path / "r.html").as_uri(), offline=True)
    assert max(bar["level"] for bar in plotted(page, "level-chart")[0][0]) > 1
    expect_swarm(page, alerts)


def test_the_examples_and_the_page_around_a_real_worker(
    files, visit, broker, postgis_url, monitor_name, tmp_path
):
    model, catalog = files
    with Rig(Settings(broker, postgis_url, monitor_name), model, tmp_path) as rig:
        rig.topics()
        rig.worker()
        subprocess.run(
            [sys.executable, ROOT / "examples/producer.py", catalog], env=rig.environment, check=True
        )
        rig.drain()
        sent, published = (
            [json.loads(one.value()) for one in rig.read(name)] for name in ("events", "alerts")
        )
        assert len(sent) == len(catalog.read_text().splitlines()) - 1 == len(rig.rows("events"))
        EVENT.validate(sent)
        for alert in published:
            ALERT.validate(alert)

        # A repeat, then one more alert, which shows that the consumer has passed the repeat.
        for alert in (published[0], scene.ALERTS[0]):
            rig.send_raw(json.dumps(alert), topic="alerts")
        assert rig.producer.flush(60) == 0
        printed = tmp_path / "printed"
        with printed.open("w") as file:
            consumer = subprocess.Popen(
                [sys.executable, ROOT / "examples/consumer.py"], env=rig.environment, stdout=file
            )
        try:
            wait_for(lambda: scene.CLOSED in printed.read_text(), "the consumer")
        finally:
            consumer.send_signal(signal.SIGINT)
        assert consumer.wait(60) == 0
        ids = [":".join(line.split()[1:3]) for line in printed.read_text().splitlines()]
        assert ids == [alert["id"] for alert in (*published, scene.ALERTS[0])]

        with Server(postgis_url, "--monitor", monitor_name) as server:
            page = visit(server.url)
            expect(page.locator("#feed")).to_contain_text("Feed alive")
            assert max(bar["level"] for bar in plotted(page, "level-chart")[0][0]) > 1
            expect_swarm(page, published)
            takes = server.get("status.json")["sensitivity"]
            assert takes["words"].startswith(f"a shock of M{takes['magnitude']}, or about {takes['events']} ")
            assert takes["days"] == 2
            assert server.get("events.geojson?limit=1")["features"][0]["properties"]["id"] == sent[-1]["id"]
