"""Outbreaks of three widths planted among a city's incidents, and the shuffled null."""

import math

from benchmarks.duty import tables
from detector.evaluation import planting, shuffling
from detector.evaluation.contest import Contest
from detector.evaluation.permutation import PermutationScan
from detector.units import DAY

HALF_WIDTHS = {"Narrow": 0.3, "Middle": 1, "Wide": 3}  # δ
LENGTH = 30 * DAY
# An outbreak adds 5 + 4√n cases, where n is the number expected in its square.
LEAST_CASES, DEVIATIONS = 5, 4
SHUFFLES = 4


class CityContest(Contest):
    def rivals(self, events):
        step = planting.burst_length(self.model)
        return {"permutation_scan": PermutationScan(self.model, events, step, self.quiet_days)}


def outbreak(model, site, half_width, mags, rng):
    square = planting.square(model, site, half_width * model.settings.delta_km)
    cases = round(LEAST_CASES + DEVIATIONS * math.sqrt(model.usual_per_day(square) * LENGTH / DAY))
    return planting.scatter(model, site, rng.random(cases), LENGTH, mags, rng, half_width)


def changes(model, events, plants, rng):
    mags, sorts = [event.mag for event in events], []
    for title, half_width in HALF_WIDTHS.items():
        sites = planting.choose_sites(model, events, max(1, plants // len(HALF_WIDTHS)), LENGTH, rng)
        outbreaks = [outbreak(model, site, half_width, mags, rng) for site in sites]
        sorts.append(tables.Changes(f"{title} outbreaks", outbreaks, LENGTH, planting.APART + 2 * half_width))
    return sorts


def run(model, events, warm, plants, rng):
    contest = CityContest(model, events, warm)
    rows = [tables.notifications_row(contest)]
    rows += [tables.found_row(contest, sort) for sort in changes(model, events, plants, rng)]
    nulls = shuffling.measure(contest, SHUFFLES, tables.promised(contest), rng)
    rows.append({"": "Shuffled, over promised"} | {name: null.over_promised for name, null in nulls.items()})
    rows.append({"": "Rhythm bias"} | {name: null.rhythm_bias for name, null in nulls.items()})
    tables.show_all(contest, rows)
