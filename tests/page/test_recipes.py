"""The queries of docs/sql.md, as they stand there."""

import re

import pytest

from detector.units import DAY
from stream_app import store
from tests.page import scene
from tests.page.scene import CLOSED, MERGED, OPEN, RETRACTED
from tests.page.tools import ALARM_IN_MANUAL, ROOT

PAGE = (ROOT / "docs/sql.md").read_text().replace(ALARM_IN_MANUAL, OPEN)
RECIPES = dict(re.findall(r"^## (.*?)\n.*?```sql\n(.*?)```", PAGE, re.MULTILINE | re.DOTALL))
LAST_ALERT = scene.ONSET + 3 * DAY

# For each recipe, some of its columns and the rows that they must give.
ANSWERS = {
    "Alarms that are open now": ("alarm_id kind expected", [(OPEN, "burst", 2)]),
    "Alarms near a point": ("alarm_id km", [(OPEN, 7), (MERGED, 21)]),
    "Alarms in an area": ("alarm_id status", [(OPEN, "updated"), (MERGED, "merged")]),
    "Alarms by month": ("month alarms", [("2019-03", 1), ("2019-07", 1)]),
    "Alarms open at a given time": ("alarm_id revision", [(OPEN, 2), (MERGED, 1)]),
    "One alarm's growth": ("revision added_km2", [(1, None), (2, 75), (3, 125)]),
    "One alarm's events": (
        "id",
        [(one.id,) for one in scene.within(scene.GROWING[-1], scene.ONSET, LAST_ALERT)],
    ),
    "Events since an open alarm's latest alert": (
        "id",
        [(one.id,) for one in scene.within(scene.GROWING[-1], LAST_ALERT + 1, scene.CLOCK)],
    ),
    "Notifications": ("alarm_id acknowledged", [(one, False) for one in (MERGED, OPEN, RETRACTED, CLOSED)]),
    "Notifications by rule and zone": ("rule severity notifications", [(None, "warning", 4)]),
    "The desk's log": ("alarm_id action", [(one, None) for one in (MERGED, OPEN, RETRACTED, CLOSED)]),
    "Current sensitivity": ("magnitude words", [(4.6, "a shock of M4.6")]),
}


def test_every_query_on_the_page_has_an_answer_here():
    assert list(RECIPES) == list(ANSWERS)
    assert PAGE.count("```sql") == len(ANSWERS)


@pytest.mark.parametrize("heading", ANSWERS)
def test_recipe(scene_on_postgis, heading):
    columns, wanted = ANSWERS[heading]
    engine = store.connect(scene_on_postgis)
    with engine.connect() as connection:
        assert connection.exec_driver_sql(RECIPES[heading]).columns(*columns.split()).all() == wanted
    engine.dispose()
