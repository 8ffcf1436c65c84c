"""Fixed rules in the running service: with two workers, through a kill, a change and a rebuild."""

import signal
from collections import Counter

from detector.engine.replay import watched
from tests.engine.rule_oracle import expected_trips
from tests.service.rig import comparable, shared_out, wait_for
from tests.service.scene import assert_stands_as_replay, days

RULES = """
[[zone]]
name = "valley"
centre = [44.6, 11.0]
radius = "50km"

[[rule]]
name = "Felt"
zone = "valley"
min_mag = 2.4
severity = "critical"

[[rule]]
name = "Swarm"
zone = "valley"
count = 20
within = "1d"
"""
LOWER = RULES.replace("2.4", "2.0")


def told(rig):
    return Counter((name, row.notified_at) for row in rig.rows("alarm_revisions") for name in row.rules)


def since(rig, before):
    return [properties for name, (properties, _) in comparable(rig.stored()).items() if name not in before]


def test_rules_are_exact_with_two_workers_and_are_changed_without_old_news(rig, model, events, tmp_path):
    (rules := tmp_path / "rules.toml").write_text(RULES)
    (lower := tmp_path / "lower.toml").write_text(LOWER)
    first, second, third = days(events, 0, 20), days(events, 20, 40), days(events, 40, 60)
    rig.topics()
    rig.send(first, size=20)
    keeps_them, killed = rig.worker(), rig.worker("--rules", str(rules))
    wait_for(lambda: shared_out(keeps_them, killed), "both workers")
    rig.drain()
    start = told(rig)
    rig.send(second, size=5)
    rig.wait_for_progress()
    killed.end(signal.SIGKILL)
    rig.drain()
    # The first part may have been judged before the second worker brought the rules.
    expected = expected_trips(watched(model, first + second, True), RULES)
    assert told(rig) - start == Counter({key: 1 for key in expected if key[1] > first[-1].time})
    assert {name for name, _ in told(rig) - start} == {"Felt", "Swarm"}

    before, start = comparable(rig.stored()), told(rig)
    rig.worker("--rules", str(lower)).ready().end()
    assert comparable(rig.stored()) == before
    rig.send(third, size=20)
    rig.drain()
    expected = expected_trips(watched(model, first + second + third, True), LOWER)
    assert told(rig) - start == Counter({key: 1 for key in expected if key[1] > second[-1].time})

    before = comparable(rig.stored())
    assert rig.call("rebuild", "--from", "2017") == 0
    assert since(rig, before) == []
    rules.write_text(RULES.replace("2.4", "0.5"))
    assert rig.call("rebuild", "--from", "2017", "--rules", rules) == 1
    assert since(rig, before) == []
    assert rig.call("rebuild", "--from", "2017", "--rules", lower) == 0
    assert_stands_as_replay(rig, model, first + second + third, lower)
    assert {(one["notify"], "takes_back" in one) for one in since(rig, before)} == {(False, False)}
