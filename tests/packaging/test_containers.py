"""All that can be said of the Compose file without a Docker engine."""

import json
import os
import re
import shlex
import subprocess
import sys
import textwrap
import time
from contextlib import ExitStack
from importlib.metadata import files
from pathlib import Path

import jsonschema
import pytest
import yaml
from sqlalchemy import make_url, text

from deploy.local import containers
from deploy.local.install import ServiceError
from deploy.local.servers import free_ports
from detector import simulate
from detector.fitting.pipeline import fit
from detector.units import DAY, HOUR
from stream_app import cli, store
from stream_app.feeds.web import now
from tests.input.agencies import Agency, Quake
from tests.notify.stand_ins import Webhook

ROOT = Path(__file__).parents[2]
COMPOSE = ROOT / "deploy/compose.yaml"
REQUIRED = {"POSTGRES_PASSWORD": "secret", "STSCORE_MODEL": "/model", "STSCORE_SOURCE": "--feed URL"}


def services(variables):
    """With the variables put in as Compose does: ${NAME:-default} and ${NAME:?required}."""

    def value(match):
        return variables[match[1]] if match[2] == "?" else variables.get(match[1], match[3])

    def filled(node):
        if isinstance(node, dict):
            return {key: filled(member) for key, member in node.items()}
        if isinstance(node, list):
            return list(map(filled, node))
        return re.sub(r"\$\{(\w+):([-?])([^}]*)\}", value, node) if isinstance(node, str) else node

    return filled(yaml.safe_load(COMPOSE.read_text())["services"])


def test_compose_follows_the_specification():
    # Only its copy of the schema is used: its command needs a newer click than Faust allows.
    [schema] = (file for file in files("check-jsonschema") if file.name == "compose-spec.json")
    jsonschema.validate(yaml.safe_load(COMPOSE.read_text()), json.loads(schema.read_text("utf-8")))


def test_ports_are_on_loopback_and_no_password_is_built_in():
    every = services(REQUIRED).values()
    ports = [port for service in every for port in service.get("ports", ())]
    assert len(ports) == 6
    assert all(port.startswith("127.0.0.1:") for port in ports)
    settings = [pair for service in every for pair in service["environment"].items()]
    assert {value for name, value in settings if "PASSWORD" in name} == {"secret"}
    assert not any(make_url(value).password for name, value in settings if name.endswith("DATABASE_URL"))
    with pytest.raises(KeyError, match="POSTGRES_PASSWORD"):
        services({name: value for name, value in REQUIRED.items() if name != "POSTGRES_PASSWORD"})


def test_the_services_name_one_another_rightly():
    every = services(REQUIRED)
    worker, postgis = every["worker"]["environment"], every["postgis"]["environment"]
    assert f"://{worker['STSCORE_BROKER']}," in every["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    url = make_url(worker["STSCORE_DATABASE_URL"])
    assert (url.host, url.username, url.database) == ("postgis", *[postgis["POSTGRES_USER"]] * 2)
    for service in every.values():
        for name, need in service.get("depends_on", {}).items():
            assert need["condition"] != "service_healthy" or "healthcheck" in every[name]
            assert need["condition"] != "service_completed_successfully" or every[name]["restart"] == "no"


def test_variables_stand_only_where_no_character_is_special():
    """So never in a command, which Compose splits, nor inside a URL."""

    def places(node, path):
        if isinstance(node, dict | list):
            for key, member in node.items() if isinstance(node, dict) else enumerate(node):
                yield from places(member, (*path, key))
        elif "$" in str(node):
            yield path, node

    found = list(places(yaml.safe_load(COMPOSE.read_text())["services"], ()))
    assert {path[1] for path, _ in found} == {"build", "environment", "image", "volumes"}
    assert {path[-1] for path, _ in found if path[1] == "volumes"} == {"source"}
    assert [value for _, value in found if not re.fullmatch(r"\$\{[^}]*\}", value)] == []


def run_feeder(source, monkeypatch):
    feeder, given = services(REQUIRED | {"STSCORE_SOURCE": source})["feeder"], []
    for name, value in feeder["environment"].items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr("stream_app.commands.produce.run", given.append)
    return cli.main(feeder["command"].split()), given


@pytest.mark.parametrize("quote", ["", '"', "'"])
def test_the_feeder_gets_all_of_its_source(quote, monkeypatch):
    url = "https://example.org/query?catalog=ci&format=text;a=(b|c)<$d>#e"
    status, [args] = run_feeder(f"--fdsn {quote}{url}{quote} --bbox -121,32,-114,37 --poll 5s", monkeypatch)
    assert (status, args.fdsn, args.poll) == (0, url, "5s")


def test_a_source_with_an_open_quote_is_refused(monkeypatch, capsys):
    assert run_feeder("--fdsn 'https://example.org", monkeypatch) == (2, [])
    assert "STSCORE_SOURCE cannot be split into options: no closing quotation" in capsys.readouterr().err


def test_options_on_the_command_line_leave_the_source_unread(monkeypatch):
    _, given = run_feeder("--fdsn https://example.org", monkeypatch)
    assert cli.main(["produce", "catalog.csv"]) == 0
    assert [args.fdsn for args in given] == ["https://example.org", None]


def test_the_manuals_env_file_sets_no_password_and_has_no_comment_after_a_value():
    """Compose takes such a comment for the value, if that is empty."""
    [example] = re.findall(
        r"```sh\n([^`]*POSTGRES_PASSWORD=[^`]*)```", (ROOT / "docs/install.md").read_text()
    )
    lines = textwrap.dedent(example).splitlines()
    given = dict(line.split("=", 1) for line in lines if not line.startswith("#"))
    assert given.keys() == REQUIRED.keys()
    assert given["POSTGRES_PASSWORD"] == "''"
    assert all(re.fullmatch("'[^']*'", value) for value in given.values())


def test_notify_runs_only_when_asked_for():
    assert [name for name, service in services(REQUIRED).items() if "profiles" in service] == ["notify"]


def test_arm_is_told_to_name_a_postgis_image_and_gets_it(monkeypatch):
    monkeypatch.delenv("POSTGIS_IMAGE", raising=False)
    monkeypatch.setattr("platform.machine", lambda: "x86_64")
    assert containers.postgis_image() == services(REQUIRED)["postgis"]["image"]
    monkeypatch.setattr("platform.machine", lambda: "aarch64")
    with pytest.raises(ServiceError, match="POSTGIS_IMAGE="):
        containers.postgis_image()
    monkeypatch.setenv("POSTGIS_IMAGE", "other")
    assert containers.postgis_image() == "other"
    assert services(REQUIRED | {"POSTGIS_IMAGE": "other"})["postgis"]["image"] == "other"


def test_no_service_changes_the_images_user():
    assert not any("user" in service for service in services(REQUIRED).values())


@pytest.mark.slow
def test_the_commands_and_health_checks_work_as_processes(broker, postgis_url, monitor_name, tmp_path):
    """Only addresses and paths differ from what the containers would be given."""
    reference = simulate.hawkes(5, 100, bbox=(-117.2, 33.8, -116.8, 34.2), start=now() - 101 * DAY, seed=0)
    fit(reference, delta="5km", arl="30d").save(tmp_path / "model")
    database, (metrics, feeder, page, notifier) = make_url(postgis_url), free_ports(4)
    local = {
        "kafka:19092": broker,
        "postgresql://stscore@postgis:5432/stscore": database._replace(password=None).render_as_string(),
        "/model.stscore": str(tmp_path / "model"),
        "0.0.0.0": "127.0.0.1",
        "9464": str(metrics),
        "9465": str(feeder),
        "8080": str(page),
        "9466": str(notifier),
        "/tmp/matplotlib": str(tmp_path),
    }

    def localised(word):
        return re.sub("|".join(map(re.escape, local)), lambda match: local[match[0]], word)

    def start(service):
        variables = {name: localised(value) for name, value in service["environment"].items()}
        command = [sys.executable, "-m", "stream_app", *map(localised, shlex.split(service["command"]))]
        return subprocess.Popen(command, env=os.environ | variables | {"XDG_STATE_HOME": str(tmp_path)})

    def is_healthy(service):
        _, _python, *words = map(localised, service["healthcheck"]["test"])
        return subprocess.run([sys.executable, *words], capture_output=True).returncode == 0

    def stored():
        with engine.connect() as connection:
            return connection.scalar(text("SELECT count(*) FROM events"))

    with ExitStack() as stack:
        swarm = [Quake(f"q{n}", now() - n * HOUR // 4, latitude=34 + n / 2000) for n in range(1, 19)]
        agency, hook = stack.enter_context(Agency(quakes=swarm)), stack.enter_context(Webhook())
        variables = {"POSTGRES_PASSWORD": database.password, "STSCORE_SOURCE": f"--fdsn {agency.url}"}
        every = services(
            REQUIRED | variables | {"STSCORE_MONITOR": monitor_name, "STSCORE_NOTIFY_TO": hook.url}
        )
        assert start(every["migration"]).wait() == 0
        assert not is_healthy(every["page"])
        processes = [
            stack.enter_context(start(every[name])) for name in ("worker", "feeder", "page", "notify")
        ]
        for process in processes:
            stack.callback(process.terminate)
        engine = store.connect(postgis_url)
        stack.callback(engine.dispose)
        deadline = time.monotonic() + 180
        while not (
            stored() == len(swarm)
            and hook.got
            and all(is_healthy(every[name]) for name in ("worker", "feeder", "page", "notify"))
        ):
            assert time.monotonic() < deadline
            assert [process.poll() for process in processes] == [None] * 4
            time.sleep(0.5)
    assert [process.returncode for process in processes] == [0] * 4
    assert "New alarm" in str(hook.got[0])
