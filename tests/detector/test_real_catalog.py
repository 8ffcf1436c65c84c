"""Southern California, where the catalog is at hand. It is not ours to ship."""

from pathlib import Path

import pytest
import shapely

from detector import fit, replay
from detector.units import format_time
from stream_app import catalogs

CATALOG = Path(__file__).parents[3] / "shared/catalogs/socal.csv.gz"


pytestmark = [pytest.mark.skipif(not CATALOG.exists(), reason=f"there is no {CATALOG}"), pytest.mark.slow]


@pytest.fixture(scope="module")
def alerts():
    model = fit(catalogs.read(CATALOG, end="2016").events, min_mag=1, delta="5km", arl="60d")
    return replay(model, catalogs.read(CATALOG, start="2016").events)


def test_the_promise_is_kept(alerts):
    assert 0.5 < sum(alert.notify for alert in alerts) / 23 < 2


def test_the_cahuilla_swarm_notifies_though_it_grows_slowly_enough_for_the_network_to_follow(alerts):
    first = next(alert for alert in alerts if alert.region.intersects(shapely.Point(-116.79, 33.49)))
    assert first.notify
    assert "2016-03" < format_time(first.time) < "2018"


def test_ridgecrest_notifies_at_both_main_shocks_and_keeps_its_date(alerts):
    first = next(alert for alert in alerts if alert.region.contains(shapely.Point(-117.51, 35.70)))
    alarm = [alert for alert in alerts if alert.alarm_id == first.alarm_id]
    told = [(format_time(alert.time)[:16], alert.reason, alert.max_mag) for alert in alarm if alert.notify]
    assert told[:2] == [("2019-07-04T17:33", "main_shock", 6.4), ("2019-07-06T03:19", "main_shock", 7.1)]
    assert {format_time(alert.change_time)[:10] for alert in alarm} == {"2019-07-04"}
