"""Records what this release stores, in mid-alarm: python -m tests.service.record_release FOLDER

Run it with `make services` when a stored format changes, into a new folder under tests/service/released.
"""

import gzip
import os
import sys
import tempfile
import uuid
from pathlib import Path

from detector import Monitor, fit, simulate
from detector.units import DAY
from stream_app.exports.catalog_files import write_catalog
from stream_app.settings import Settings
from tests.service import scene
from tests.service.rig import Rig

AREA = (10.0, 44.0, 10.6, 44.5)
RULES = """[[zone]]
name = "valley"
centre = [44.24, 10.3]
radius = "15km"

[[rule]]
name = "Swarm"
zone = "valley"
count = 30
within = "2d"

[[rule]]
name = "Shallow"
max_depth = 2
types = ["earthquake"]
severity = "critical"
"""


def record(folder):
    folder.mkdir()
    model = fit(simulate.hawkes(3, 200, bbox=AREA, start=scene.START), delta="5km", tile="30km", arl="40d")
    model.save(folder / "model")
    start = model.reference_end + 1
    usual = simulate.hawkes(3, 60, bbox=AREA, start=start, seed=1)
    events = scene.named(usual + scene.swarm(start + 10 * DAY, 10.25, 44.2, seed=2, days=10))
    events = [event._replace(depth=8.0) for event in events]
    earlier = [event for event in events if event.time < start + 19 * DAY]
    for name, part in (("earlier", earlier), ("later", events[len(earlier) :])):
        write_catalog(part, folder / f"{name}.jsonl.gz")

    (rules := folder / "rules.toml").write_text(RULES)
    monitor = Monitor(model, rules=rules)
    monitor.feed(earlier)
    (folder / "monitor.gz").write_bytes(gzip.compress(monitor.snapshot()))

    with tempfile.TemporaryDirectory() as scratch:
        database = Path(scratch, "stscore.db")
        settings = Settings(os.environ["STSCORE_BROKER"], f"sqlite:///{database}", f"r{uuid.uuid4().hex[:8]}")
        with Rig(settings, folder / "model", Path(scratch)) as rig:
            worker = rig.worker("--rules", str(rules)).ready()
            rig.send(earlier)
            rig.drain()
            assert worker.end() == 0
            with rig.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
                connection.exec_driver_sql(f"VACUUM INTO '{scratch}/copy'")
        (folder / "database.gz").write_bytes(gzip.compress(Path(scratch, "copy").read_bytes()))


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve())
