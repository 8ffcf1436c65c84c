"""Simulated volcanoes whose activity grows: does the ARL hold, and do the largest changes still notify?"""

import numpy as np

from benchmarks.duty import caldera, known
from benchmarks.duty.rivals import DutyContest
from benchmarks.measuring import show
from detector import fit
from detector.evaluation import upkeep
from detector.evaluation.contest import PRODUCT

DELTA, ARL, MAIN_MAG, RIVAL = "1km", "45d", 3.0, "both_at_half"
COURSES = {  # the growth, and the days that it takes
    "None": (1, 1),
    "Tenfold in five years": (10, caldera.WATCHED_DAYS),
    "Tenfold in half a year": (10, 180),
}


def measure(growth, days, seed):
    """Notifications over the target in each third, and per sort of change (found, found by rival, total)."""
    events, split = caldera.simulate(growth, days, seed), caldera.SPLIT
    model = fit([event for event in events if event.time < split], delta=DELTA, arl=ARL)
    watched = [event for event in events if event.time >= split]
    contest = DutyContest(model, watched, True)
    judges = contest.judges(contest.plain)
    found = [
        [*(np.isfinite(list(map(judges[name], changes))).sum() for name in (PRODUCT, RIVAL)), len(changes)]
        for changes in (known.main_shocks(model, watched, MAIN_MAG), known.surges(model, watched))
    ]
    return upkeep.measure(model, contest.plain.alerts, split, watched[-1].time).over_promised_by_third, found


def run(seeds):
    rows = []
    for course, (growth, days) in COURSES.items():
        thirds, found = map(np.array, zip(*(measure(growth, days, seed) for seed in seeds), strict=True))
        ratios, (shocks, surges) = thirds.mean(1), found.sum(0)
        rows.append(
            {
                "Growth": course,
                "Over the promise": f"{ratios.mean():.2f} ({ratios.min():.2f}–{ratios.max():.2f})",
                "By third": ", ".join(f"{ratio:.2f}" for ratio in thirds.mean(0)),
                "Main shocks": "{} / {}, of {}".format(*shocks),
                "Surges": "{} / {}, of {}".format(*surges),
            }
        )
    show(f"Means over {len(seeds)} volcanoes, and the changes that stscore / {RIVAL} notified of", rows)
