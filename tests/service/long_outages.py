"""Outages that last for real minutes, as the page and `notify` tell of them. `make faults` runs these."""

import subprocess
import time
from contextlib import ExitStack, contextmanager

import pytest

from deploy.local import throwaway
from stream_app import kafka
from stream_app.page import live
from stream_app.settings import Settings
from tests.notify.stand_ins import Webhook
from tests.page.tools import STSCORE
from tests.service.rig import Rig, wait_for
from tests.service.rights import NEEDED, GuardedKafka, Rights
from tests.service.scene import days

PROMISED_SECONDS = 120


@contextmanager
def broker_stopped(rig, broker, rights):
    broker.stop(crash=True)
    yield "broker"
    broker.start()


@contextmanager
def broker_frozen(rig, broker, rights):
    broker.freeze()
    yield "broker"
    broker.thaw()


@contextmanager
def write_revoked(rig, broker, rights):
    rights.revoke(("alerts", "WRITE"))
    yield "unpublished"
    rights.grant(("alerts", "WRITE"))


@contextmanager
def alerts_topic_deleted(rig, broker, rights):
    rig.delete_topic("alerts")
    yield "unpublished"
    rig.topics()


@contextmanager
def transaction_left_open(rig, broker, rights):
    options = {"transactional.id": rig.settings.monitor, "transaction.timeout.ms": 600_000}
    holder = kafka.producer(rig.settings, **options)
    holder.init_transactions(60)
    holder.begin_transaction()
    rig.send_raw(b"never committed", producer=holder)
    holder.flush(60)
    yield "transaction"
    holder.abort_transaction(60)


@pytest.mark.parametrize(
    "outage", [broker_stopped, broker_frozen, write_revoked, alerts_topic_deleted, transaction_left_open]
)
def test_the_desk_hears_of_it_and_then_of_the_shock(
    outage, postgis_url, monitor_name, model_path, events, tmp_path, capsys
):
    def page():
        with rig.engine.connect() as connection:
            status = live.status(connection, monitor_name)
        return status["feed"], status["cause"]

    def shocks():
        return [one for one in hook.got if "M7.8" in one["message"]]

    with ExitStack() as stack:
        broker, hook = stack.enter_context(throwaway.local(GuardedKafka)), stack.enter_context(Webhook())
        settings = Settings(broker.address(), postgis_url, monitor_name)
        rig = stack.enter_context(Rig(settings, model_path, tmp_path))
        rights, calm = Rights(rig, broker), days(events, 0, 2)
        rig.topics()
        rights.grant(*NEEDED, ("alerts", "READ"))
        rig.send(calm)
        worker = rights.worker().ready()
        command = [*STSCORE, "notify", "--to", hook.url]
        notify = subprocess.Popen(command, env=rig.environment | {"XDG_STATE_HOME": str(tmp_path)})
        stack.callback(notify.kill)
        rig.drain()
        time.sleep(15)
        assert (page(), hook.got) == (("alive", None), [])

        with outage(rig, broker, rights) as cause:
            began = time.monotonic()
            rig.send_raw(
                b'{"time": %d, "latitude": 45, "longitude": 11, "mag": 7.8}' % (calm[-1].time + 1000)
            )
            wait_for(lambda: page() == ("blind", cause), "the page", PROMISED_SECONDS)
            shown = time.monotonic() - began
            wait_for(lambda: hook.got, "a message", PROMISED_SECONDS - shown)
            told = time.monotonic() - began
            assert hook.titles == ["Monitor has gone blind"]
            assert worker.is_live()
        wait_for(
            lambda: shocks() and "Monitor is watching again" in hook.titles, "the shock and the end", 180
        )
        assert (page(), len(shocks()), len(hook.got)) == (("alive", None), 1, 3)
    with capsys.disabled():
        print(f"\n{outage.__name__}: on the page after {shown:.0f} s, and told after {told:.0f} s")
