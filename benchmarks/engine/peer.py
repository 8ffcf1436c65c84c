"""R's `surveillance::stcd`, a space-time Shiryaev-Roberts detector. On Debian: r-cran-surveillance."""

import shutil
import subprocess
import sys
import tempfile
import time

import numpy as np

from benchmarks.measuring import show
from detector import Model, replay
from detector.engine.replay import watched
from detector.units import DAY
from stream_app import catalogs

# The threshold is out of reach, since stcd stops at its first alarm.
PROGRAM = """
given <- commandArgs(TRUE)
events <- read.table(given[1])
radius <- as.numeric(given[2])
took <- system.time(surveillance::stcd(events$V1, events$V2, events$V3, radius, 0.2, -1, -1, 1e300))
cat(took[["user.self"]])
"""


def stcd(model, catalog):
    """processor seconds for the first events after the reference, beside R's surveillance::stcd"""
    if not shutil.which("Rscript"):
        sys.exit("This measure needs R. On Debian: sudo apt-get install r-cran-surveillance")
    model = Model.load(model)
    events, rows = watched(model, catalogs.read(catalog).events, warm=True), []
    replay(model, events[:4000])
    for count in (1000, 2000, 4000):
        times, latitude, longitude = np.array([event[:3] for event in events[:count]]).T
        x, y = model.grid.to_km(longitude, latitude, *map(np.array, model.grid.origin))
        with tempfile.NamedTemporaryFile() as table:
            np.savetxt(table.name, np.c_[x, y, (times - times[0]) / DAY])
            command = ["Rscript", "-e", PROGRAM, table.name, str(model.settings.delta_km)]
            theirs = float(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
        began = time.process_time()
        replay(model, events[:count])
        rows.append({"events": count, "stscore": time.process_time() - began, "stcd": theirs})
    show("Processor seconds", rows)
