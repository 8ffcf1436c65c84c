"""The service on southern California in 2019, where the catalog is at hand. It is not ours to ship."""

from pathlib import Path

import pytest

from detector import fit
from stream_app import catalogs
from stream_app.settings import Settings
from tests.service.rig import Rig
from tests.service.scene import assert_equals_replay, assert_levels_as_replay

CATALOG = Path(__file__).parents[3] / "shared/catalogs/socal.csv.gz"


@pytest.mark.skipif(not CATALOG.exists(), reason=f"there is no {CATALOG}")
@pytest.mark.slow
def test_two_workers_give_the_alerts_of_a_replay(broker, postgis_url, monitor_name, tmp_path):
    model = fit(catalogs.read(CATALOG, start="2016", end="2019").events, min_mag=1, delta="5km", arl="30d")
    model.save(tmp_path / "model")
    events = [one._replace(id=str(k)) for k, one in enumerate(catalogs.read(CATALOG, start="2019").events)]
    with Rig(Settings(broker, postgis_url, monitor_name), tmp_path / "model", tmp_path) as rig:
        rig.topics()
        rig.worker().ready()
        rig.worker().ready()
        rig.send(events, size=200)
        rig.drain(600)
        assert_equals_replay(rig, model, events)
        assert_levels_as_replay(rig, model, events)
        assert any(row.max_mag == 7.1 for row in rig.rows("alarms"))
