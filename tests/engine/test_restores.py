"""A restore at any point of an untidy stream, against a monitor that was never disturbed.

tests/service/test_restore.py has real workers. Here a `Monitor` stands in for them, so that cases are many.
"""

import re
from collections import Counter, defaultdict

import numpy as np
import orjson
import pytest
from sqlalchemy import select

from detector.engine.monitor import Monitor
from detector.engine.replay import watched
from detector.events import Event, Withdrawal
from detector.identity import resolve
from detector.units import DAY, HOUR, format_time
from stream_app import store
from stream_app.exports import attention
from stream_app.exports.features import alert_feature
from stream_app.service.admin import registration
from stream_app.service.publish.lost_alerts import store_lost
from stream_app.service.publish.outbox import add_alerts
from stream_app.service.publish.reading_back import OnTopic
from stream_app.service.publish.retelling import Retelling
from stream_app.store import schema, tables
from stream_app.store.events import store_events
from tests.engine.rule_oracle import RULES, expected_trips
from tests.engine.streams import batches, deliveries, named, reviewed, sequence
from tests.engine.test_rule_properties import EACH_EVENT, scene, with_drafts
from tests.page.tools import ALERT
from tests.service.scene import standing

LOUD = ("new", "surge", "main_shock", "rule", "corrected", "retracted")  # the reasons that reach people


def features(alerts):
    return [alert.to_feature() for alert in alerts]


class Desk:
    """A monitor and its database. `stored` is what the topic has once the outbox is empty."""

    def __init__(self, folder, model, rules=None):
        self.model, self.monitor, self.sent = model, Monitor(model, rules=rules), []
        self.engine = store.connect(f"sqlite:///{folder / 'desk.db'}", create=True)
        schema.upgrade(self.engine)
        registration.register(self.engine, "stscore", model, 1, 7 * DAY, HOUR)

    def feed(self, *parts):
        for part in parts:
            self.sent += part
            with self.engine.begin() as connection:
                add_alerts(connection, "stscore", features(self.monitor.feed(part)))

    def stored(self):
        with self.engine.connect() as connection:
            rows = connection.execute(select(tables.alarm_revisions).order_by("revision"))
            return list(map(alert_feature, rows))

    def restore(self, parts, backlog, *, is_deleted=False, is_seen=False):
        """Publish the alerts of `parts` and lose them, then read all again at once with the `backlog`.

        If `is_deleted`, Kafka no longer has the parts. If `is_seen`, someone acknowledges the alarms
        meanwhile. Returns the properties of the alerts that follow.
        """
        backup = self.monitor.snapshot()
        with self.engine.connect() as connection:  # never committed
            for part in parts:
                add_alerts(connection, "stscore", features(self.monitor.feed(part)))
            lost = self._outbox(connection)
        self.monitor = Monitor.restore(self.model, backup)
        self.feed([*(item for part in parts for item in part if not is_deleted), *backlog])
        with self.engine.begin() as connection:
            queued = self._outbox(connection)
            events = watched(self.model, resolve(self.sent), True)
            store_events(connection, "stscore", {str(at): event for at, event in enumerate(events)})
            connection.execute(
                tables.monitors.update().values(clock=self.monitor.clock, lost=int(is_deleted))
            )
            connection.execute(tables.ledgers.update().values(snapshot=self.monitor._ledger.snapshot()))
            connection.execute(tables.outbox.delete())
            for alert in queued if is_seen else ():
                attention.acknowledge(connection, "stscore", alert["properties"]["alarm_id"], None)
            store_lost(connection, "stscore", self.model, [OnTopic(one, 0) for one in lost], queued)
            news = self._outbox(connection)
        stored = {one["id"]: one for one in self.stored()}
        assert all(stored[one["id"]] == one for one in (*lost, *news))
        return [one["properties"] for one in news]

    def publish(self):
        with self.engine.begin() as connection:
            connection.execute(tables.outbox.delete())

    def _outbox(self, connection):
        query = select(tables.outbox.c.value).order_by(tables.outbox.c.id)
        return list(map(orjson.loads, connection.scalars(query)))


def assert_orderly(alerts):
    histories = defaultdict(list)
    for alert in alerts:
        said = alert["properties"]
        history = histories[said["alarm_id"]]
        assert said["revision"] == len(history) + 1
        assert not history or (history[-1] != "retracted" and said["status"] != "opened")
        assert said["status"] in ("opened", "updated") if said["notify"] else not said["rules"]
        assert (said["status"] == "merged") == (said["merged_into"] not in (None, said["alarm_id"]))
        history.append(said["status"])
    assert {alert["properties"]["merged_into"] for alert in alerts} <= {None, *histories}


def believed(alerts):
    """How many trips of each rule a reader holds to be true."""
    held = Counter()
    for said in (alert["properties"] for alert in alerts):
        held.subtract((said["alarm_id"], said["takes_back"], name) for name in said["rules_taken_back"])
        held.update((said["alarm_id"], said["notified_at"], name) for name in said["rules"])
        if said["status"] == "retracted":
            held = Counter({key: count for key, count in held.items() if key[0] != said["alarm_id"]})
    assert min(held.values(), default=0) >= 0
    return Counter(name for _, _, name in held.elements())


def unranked(alerts):
    """An alarm's last alert may notify, with whichever news came last."""
    of_the_news = dict.fromkeys(("severity", "notified_at", "rules", "rules_taken_back", "takes_back_partly"))
    return standing(one | {"properties": one["properties"] | of_the_news} for one in alerts)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_after_restores_the_alarms_and_the_trips_that_stand_are_the_catalogs(model, tmp_path, seed):
    rng, rules = np.random.default_rng(seed), tmp_path / "rules.toml"
    rules.write_text(RULES)
    messages = with_drafts((deliveries if seed % 2 else reviewed)(scene(model, rng), rng), rng)
    parts, desk = list(batches(messages, rng, 12)), Desk(tmp_path, model, rules)
    cuts = [0, *sorted(rng.integers(1, len(parts), 6).tolist())]
    for start, backup, stop, restart in (cuts[:4], cuts[3:]):
        desk.feed(*parts[start:backup])
        desk.publish()
        news = desk.restore(parts[backup:stop], [item for part in parts[stop:restart] for item in part])
        stored = desk.stored()
        for alert in stored[-len(news) :] if news else ():
            ALERT.validate(alert)
        if start == 0:
            expected = Counter(name for name, _ in expected_trips(watched(model, resolve(desk.sent), True)))
            assert [believed(stored)[name] for name in EACH_EVENT] == [expected[name] for name in EACH_EVENT]
    desk.feed(*parts[cuts[-1] :])
    assert_orderly(desk.stored())
    assert unranked(desk.stored()) == unranked(features(Monitor(model, rules=rules).feed(messages)))


@pytest.fixture
def desk(model, tmp_path):
    """With one old event, so that it has seen all that follows."""
    desk = Desk(tmp_path, model)
    desk.feed(named([Event(model.reference_end + HOUR, -0.2, 179.8, 1.2)]))
    return desk


@pytest.fixture
def quake(model):
    """An M5.0 and its aftershocks."""
    events = sequence(model.reference_end + 2 * DAY, 179.95, 0.05, 5.0, 30)
    return [one._replace(id=f"q{at}", updated=1) for at, one in enumerate(sorted(events)[:20])]


def loud(news):
    return [
        (one["reason"], re.findall(r"M\d\.\d shock", one["summary"])) for one in news if one["reason"] in LOUD
    ]


def test_a_shock_that_is_withdrawn_during_the_outage_is_corrected(desk, quake):
    false = quake[-1]._replace(time=quake[-1].time + HOUR, mag=7.0, id="false")
    news = desk.restore([quake, [false]], [Withdrawal("false", 2)])
    assert loud(news) == [("corrected", ["M7.0 shock"])]
    assert (news[-1]["takes_back"], news[-1]["max_mag"]) == (format_time(false.time), 5.0)


def test_a_shock_that_is_revised_far_up_during_the_outage_is_told_again(desk, quake):
    assert loud(desk.restore([quake], [quake[0]._replace(mag=6.5, updated=2)])) == [
        ("main_shock", ["M6.5 shock"])
    ]


def test_an_alarm_that_comes_back_under_another_id_takes_the_lost_one_in_and_wakes_nobody(desk, quake):
    draft = quake[0]._replace(time=quake[0].time + 3000, mag=4.9, updated=0)
    opened, merged, *others = desk.restore([[draft, *quake[1:]]], [quake[0]])
    assert (opened["status"], merged["status"], merged["merged_into"]) == (
        "opened",
        "merged",
        opened["alarm_id"],
    )
    assert not any(one["notify"] for one in (opened, merged, *others))


@pytest.mark.parametrize(("is_deleted", "end"), [(False, ("retracted",) * 2), (True, ("closed", "revised"))])
def test_an_alarm_that_does_not_come_back_is_retracted_unless_kafka_lost_its_events(
    desk, quake, is_deleted, end
):
    withdrawals = [] if is_deleted else [Withdrawal(one.id, 2) for one in quake]
    (last,) = desk.restore([quake], withdrawals, is_deleted=is_deleted)
    assert (last["status"], last["reason"]) == end


def test_a_retracted_alarm_whose_events_return_goes_on_under_a_new_id(desk, quake):
    back = [one._replace(updated=3) for one in quake]
    news = desk.restore([quake, [Withdrawal(one.id, 2) for one in quake]], back)
    desk.feed([quake[-1]._replace(time=quake[-1].time + HOUR, mag=7.0, id="later")])
    stored = desk.stored()
    assert loud(news) == [("main_shock", ["M5.0 shock"])]
    assert [
        one["properties"]["alarm_id"] for one in stored if "M7.0 shock" in one["properties"]["summary"]
    ] == [news[0]["alarm_id"]]
    assert len({one["properties"]["alarm_id"] for one in stored}) == 2
    assert_orderly(stored)


def test_what_was_acknowledged_while_alerts_were_held_does_not_cover_later_news(desk, quake):
    """The workers make many revisions, of which few are published."""
    withdrawn = [Withdrawal(one.id, 2) for one in quake[1:]]
    desk.restore([[*quake, *withdrawn]], [one._replace(updated=3) for one in quake[1:]], is_seen=True)
    later = quake[-1]._replace(time=quake[-1].time + HOUR, mag=7.0, id="later")
    desk.feed([later])
    with desk.engine.connect() as connection:
        assert list(attention.find_unseen(connection, "stscore").values()) == [later.time]
        assert connection.scalar(select(tables.acknowledgements.c.revision)) == 1


def test_a_fault_in_the_comparison_repeats_news_and_holds_none_back(desk, quake, monkeypatch, caplog):
    monkeypatch.setattr(Retelling, "alerts", lambda _: {}["property"])
    assert loud(desk.restore([quake], [])) == [("main_shock", ["M5.0 shock"])]
    assert "could not be compared" in caplog.text
    assert_orderly(desk.stored())
