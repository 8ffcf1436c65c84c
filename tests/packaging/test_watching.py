"""The alert rules and the dashboard, against promtool, real stscore processes and a real Prometheus."""

import json
import re
import shutil
import subprocess
import urllib.request
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from urllib.parse import urlencode

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from deploy.local.install import prometheus_program
from deploy.local.servers import HOST, free_ports
from detector.units import HOUR
from stream_app.feeds.vitals import FeederVitals
from stream_app.feeds.web import now
from tests.input.agencies import Agency, Quake
from tests.notify.stand_ins import Webhook
from tests.packaging import units
from tests.service.rig import wait_for

ROOT = Path(__file__).parents[2]
PROMETHEUS = ROOT / "deploy/prometheus"
GROUPS = yaml.safe_load((PROMETHEUS / "alerts.yml").read_text())["groups"]
RULES = [rule for group in GROUPS for rule in group["rules"]]
DASHBOARD = json.loads((ROOT / "deploy/grafana/dashboard.json").read_text())
TARGETS = [target for panel in DASHBOARD["panels"] for target in panel.get("targets", ())]
ADDRESSES = {"worker": "STSCORE_HTTP", "produce": "STSCORE_PRODUCE_HTTP", "notify": "NOTIFY_HTTP"}
NEEDS_A_WEBSOCKET = "stscore_produce_listening"


def promtool(*words):
    done = subprocess.run([prometheus_program("promtool"), *words], text=True, capture_output=True)
    assert done.returncode == 0, done.stdout + done.stderr


def get(port, path, **query):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"http://{HOST}:{port}{path}?{urlencode(query)}", timeout=30) as response:
        return response.read().decode()


def answers(port, path):
    with suppress(OSError):
        return get(port, path)


def test_the_rules_pass_their_tests_which_make_each_of_them_fire():
    files = sorted(PROMETHEUS.glob("tests/*.yml"))
    promtool("check", "config", PROMETHEUS / "prometheus.yml")
    promtool("test", "rules", *files)
    tested = set(re.findall(r"Stscore\w+", "".join(path.read_text() for path in files)))
    assert tested == {rule["alert"] for rule in RULES}


def test_the_manual_lists_every_rule():
    listed = set(re.findall(r"`(Stscore\w+)`", (ROOT / "docs/deploy.md").read_text()))
    assert listed == {rule["alert"] for rule in RULES}


def test_prometheus_scrapes_the_ports_of_the_units_and_of_compose():
    for job in yaml.safe_load((PROMETHEUS / "prometheus.yml").read_text())["scrape_configs"]:
        name, [address] = job["job_name"].removeprefix("stscore-"), job["static_configs"][0]["targets"]
        assert f"{ADDRESSES[name]}={address.removeprefix(HOST + ':')}" in units.values(name, "Environment")
        assert f'"{address}:' in (ROOT / "deploy/compose.yaml").read_text()


@contextmanager
def ended(process):
    """By SIGTERM, which systemd must find to be a success."""
    with process:
        try:
            yield process
        finally:
            process.terminate()
    assert process.returncode == 0


@contextmanager
def running(broker, database_url, monitor, folder):
    """Yields the ports, the processes and a way to start another, once a swarm has reached a recipient."""
    swarm = [
        Quake(f"q{n}", now() - n * HOUR // 9, latitude=45 + n / 5000, longitude=11) for n in range(1, 19)
    ]
    ports = dict(zip(("worker", "produce", "notify", "serve"), free_ports(4), strict=True))
    with ExitStack() as stack:
        agency, hook = stack.enter_context(Agency(quakes=swarm)), stack.enter_context(Webhook())
        settings = {variable: str(ports[name]) for name, variable in ADDRESSES.items()} | {
            "PAGE_PORT": str(ports["serve"]),
            "STSCORE_MONITOR": monitor,
            "STSCORE_BROKER": broker,
            "STSCORE_DATABASE_URL": database_url,
            "STSCORE_MODEL": str(ROOT / "tests/service/released/6/model"),
            "STSCORE_SOURCE": f"--fdsn {agency.url} --poll 1s",
            "STSCORE_NOTIFY_TO": hook.url,
            "STSCORE_NOTIFY_PING": f"http://{HOST}:{ports['notify']}/metrics",
        }

        def start(name):
            return stack.enter_context(ended(units.start(name, settings, folder)))

        processes = {name: start(name) for name in ADDRESSES}
        wait_for(lambda: hook.got or any(one.poll() is not None for one in processes.values()), "a message")
        assert hook.got
        yield ports, processes, start


def series_named():
    """Each metric of the rules and the dashboard, with each label that it is selected by."""
    queries = [one["expr"] for one in RULES + TARGETS]
    found = set()
    for name, selector in re.findall(r"\b((?:stscore|process)_\w+)(?:\{(.*?)\})?", " ".join(queries)):
        pairs = re.findall(r'(\w+)=~?"([\w|]+)"', selector)
        found |= {name, *((name, label, value) for label, values in pairs for value in values.split("|"))}
    return found - {NEEDS_A_WEBSOCKET}


def series_served(ports):
    found = set()
    for name in ADDRESSES:
        for family in text_string_to_metric_families(get(ports[name], "/metrics")):
            for sample in family.samples:
                found |= {sample.name, *((sample.name, *pair) for pair in sample.labels.items())}
    return found


def test_every_metric_that_is_named_is_served(broker, postgis_url, monitor_name, tmp_path):
    assert ("stscore_state", "state", "blind") in series_named()
    with running(broker, postgis_url, monitor_name, tmp_path) as (ports, *_):
        with suppress(AssertionError):  # the next line says what is missing
            wait_for(lambda: series_named() <= series_served(ports), "the metrics", 30)
        assert series_named() - series_served(ports) == set()
    vitals = FeederVitals()
    vitals.is_listening = True
    assert NEEDS_A_WEBSOCKET in {family.name for family in vitals.metrics(monitor_name)}


@contextmanager
def prometheus(ports, folder):
    """With the shipped settings, but other ports and a faster pace. Yields a function that asks its API."""
    config = yaml.safe_load((PROMETHEUS / "prometheus.yml").read_text().replace("15s", "1s"))
    for job in config["scrape_configs"]:
        job["static_configs"] = [{"targets": [f"{HOST}:{ports[job['job_name'].removeprefix('stscore-')]}"]}]
    (folder / "prometheus.yml").write_text(json.dumps(config))
    shutil.copy(PROMETHEUS / "alerts.yml", folder)
    (port,) = free_ports(1)
    options = (
        "--config.file=prometheus.yml",
        "--storage.tsdb.path=data",
        f"--web.listen-address={HOST}:{port}",
    )

    with ended(subprocess.Popen([prometheus_program("prometheus"), *options], cwd=folder)):
        wait_for(lambda: answers(port, "/-/ready"), "Prometheus")
        yield lambda path, **query: json.loads(get(port, f"/api/v1/{path}", **query))["data"]


@pytest.mark.slow
def test_every_query_has_an_answer_from_prometheus(broker, postgis_url, monitor_name, tmp_path):
    def answer(query):
        query = query.replace("$monitor", monitor_name).replace("$__rate_interval", "1m")
        return ask("query", query=query)["result"]

    def lacking():
        """The queries without a series of their own, or without the labels of their legends."""
        return [
            target["expr"]
            for target in TARGETS
            if not (series := answer(target["expr"].partition(" or vector")[0]))
            or not set(re.findall(r"{{(\w+)}}", target["legendFormat"])) <= series[0]["metric"].keys()
        ]

    def shown(title):
        [panel] = (panel for panel in DASHBOARD["panels"] if panel["title"] == title)
        [series] = answer(panel["targets"][0]["expr"])
        return panel["fieldConfig"]["defaults"]["mappings"][0]["options"][series["value"][1]]["text"]

    def alerts():
        return {alert["labels"]["alertname"] for alert in ask("alerts")["alerts"]}

    with (
        running(broker, postgis_url, monitor_name, tmp_path) as (ports, processes, start),
        prometheus(ports, tmp_path) as ask,
    ):
        start("serve")  # it exits while the database is empty, and systemd would try again
        wait_for(lambda: answers(ports["serve"], "/status.json"), "the page")
        with suppress(AssertionError):  # the next line says what is missing
            wait_for(lambda: not lacking(), "the series", 60)
        assert lacking() == []
        [variable] = (one for one in DASHBOARD["templating"]["list"] if one["type"] == "query")
        selector, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
        assert ask(f"label/{label}/values", **{"match[]": selector}) == [monitor_name]
        wait_for(lambda: (shown("State"), shown("Notifier can deliver")) == ("Watching", "Yes"), "calm")
        wait_for(lambda: not alerts(), "no alert, not even a pending one")
        assert [rule["health"] for one in ask("rules")["groups"] for rule in one["rules"]] == ["ok"] * len(
            RULES
        )

        for name in ADDRESSES:
            processes[name].terminate()
            processes[name].wait()
        absent = {f"Stscore{name.title()}Absent" for name in ADDRESSES} | {"StscoreTargetDown"}
        wait_for(lambda: alerts() == absent, "the alerts of absent processes")
        assert (shown("State"), shown("Notifier can deliver")) == ("Unknown", "Absent")
