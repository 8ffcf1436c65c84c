"""Of two agencies' reports the preferred one stands, whatever the order in which they arrive."""

import random

from detector import Monitor, fit, replay, simulate
from detector.events import Event
from detector.fitting.intake import take_in
from detector.selection import Selection
from detector.twins import TwinIndex, without_twins
from detector.units import BEGINNING, DAY

RNG = random.Random(0)
LOCAL = [Event(n * 40_000, 34.0, -117.0, 2.0, id=f"uu{n}") for n in range(60)]
GLOBAL = [
    e._replace(time=e.time + RNG.randint(-3000, 3000), latitude=34.1, id=f"us{e.time}") for e in LOCAL[:40]
]


def test_the_reference_s_main_source_stands():
    taken = take_in(LOCAL + GLOBAL, merge_twins=True)
    assert (taken.events, taken.selection.sources) == (LOCAL, ("uu", "us"))
    assert Selection.from_plain(taken.selection.to_plain()) == taken.selection
    assert without_twins(LOCAL + GLOBAL, ["us"]) == GLOBAL + LOCAL[40:]


def test_a_stream_with_withdrawals_ends_as_the_catalog_would():
    rng, index, held = random.Random(1), TwinIndex({}, ["uu"]), {}
    arrivals = rng.sample(LOCAL + GLOBAL, 100)
    for change in [*({event.id: event} for event in arrivals), *({event.id: None} for event in LOCAL[:10])]:
        before, after = index.change(change, BEGINNING)
        assert before == {key: held.get(key) for key in before}
        held |= after
    assert sorted(filter(None, held.values())) == GLOBAL[:10] + LOCAL[10:]


def test_a_twin_before_the_floor_is_left_alone():
    late = LOCAL[1]
    index = TwinIndex({"early": late._replace(time=late.time - 900, id="us1")}, ["uu"])
    assert index.change({"late": late}, late.time) == ({"late": None}, {"late": late})


def test_a_second_agency_changes_no_alarm():
    def named(events, source):
        return [event._replace(id=f"{source}{event.time}") for event in events]

    reference = named(simulate.hawkes(1, 200, bbox=(-117.0, 33.0, -116.5, 33.5), seed=1), "uu")
    model = fit(reference, delta="5km", arl="100d", merge_twins=True)
    swarm = simulate.hawkes(40, 1, bbox=(-116.82, 33.2, -116.8, 33.22), start=model.reference_end + 9 * DAY)
    own = named(swarm, "uu")
    other = named([e._replace(time=e.time - 800, latitude=e.latitude + 0.1) for e in swarm], "us")
    alone = replay(model, own)
    assert alone
    assert replay(model, other + own) == alone
    monitor = Monitor(model)
    monitor.feed(other)
    monitor = Monitor.restore(model, monitor.snapshot())
    monitor.feed(own)
    assert [(alarm.observed, alarm.region) for alarm in monitor.alarms()] == [
        (alone[-1].observed, alone[-1].region)
    ]
