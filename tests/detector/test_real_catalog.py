"""Southern California, where the catalog is at hand. It is not ours to ship."""

from pathlib import Path

import pytest
import shapely

from detector import fit, replay
from detector.units import format_time
from stream_app import catalogs

CATALOG = Path(__file__).parents[3] / "shared/catalogs/socal.csv.gz"


@pytest.mark.skipif(not CATALOG.exists(), reason=f"there is no {CATALOG}")
def test_ridgecrest_is_found_before_its_m7_and_always_dated_by_its_foreshock():
    model = fit(catalogs.read(CATALOG, end="2016").events, min_mag=1, delta="5km", arl="60d")
    alerts = replay(model, catalogs.read(CATALOG, start="2016").events)
    assert 0.5 < sum(alert.status == "opened" for alert in alerts) / 23 < 2

    first = next(alert for alert in alerts if alert.region.contains(shapely.Point(-117.51, 35.70)))
    alarm = [alert for alert in alerts if alert.alarm_id == first.alarm_id]
    assert "2019-07-04T17:33" < format_time(first.time) < "2019-07-04T18:00"
    assert {format_time(alert.change_time)[:16] for alert in alarm} == {"2019-07-04T17:02"}
    assert alarm[-1].max_mag == 7.1
