"""What a change leaves in its place's level."""

import pytest

from detector.baseline.levels import LAG, MEMORY, passing
from detector.engine.changes import rows_by_tile
from detector.geometry.rows import WHOLE_AREA

BOX = (0.36, 0.36, 0.54, 0.54)  # as large as a middle box, with 0.4 events a day


def most_learned(model, events):
    """The most background events that any box has in its two stores at the end."""
    ((number, rows),) = (pair for pair in rows_by_tile(model, events).items() if pair[0] != WHOLE_AREA)
    scan = model.scan(number)
    findings, _ = scan.advance(rows)
    table, now = scan._tracker.boxes.tables[0], scan._tracker.usual.now
    boxes = table.records[1 : table.used[0]]
    left = [passing(now - box["learned_at"], LAG, MEMORY) for box in boxes]
    stores = [
        (waits + moves) * box["waiting_background"] + stays * box["background"]
        for box, (waits, stays, moves) in zip(boxes, left, strict=True)
    ]
    return max(stores), findings


def test_a_change_that_has_passed_raises_no_level(model, stream, change):
    extra = change(BOX, 15, day=5, days=15)
    (plain, _), (after, findings) = (most_learned(model, stream(80, *more)) for more in ((), (extra,)))
    assert max(finding.observed for finding in findings) > 0.8 * len(extra)
    assert after - plain < 0.2 * len(extra)


@pytest.mark.parametrize("rate", [0.4, 4])
def test_what_goes_on_after_it_is_learned(model, stream, change, rate):
    lasting = change(BOX, rate, day=20, days=300, seed=4)
    plain, _ = most_learned(model, stream(320))
    after, _ = most_learned(model, stream(320, change(BOX, 15, day=5, days=15), lasting))
    assert after - plain > 0.5 * len(lasting)
