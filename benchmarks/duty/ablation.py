"""What each part adds: the reference is scanned again without that part, and the thresholds are reset."""

import sys
from dataclasses import replace

import numpy as np

from benchmarks.duty import tables
from benchmarks.measuring import show
from detector.baseline.reference import Columns
from detector.engine.replay import watched
from detector.evaluation.contest import PRODUCT, Contest
from detector.model import Model
from detector.scanning import priming
from detector.scanning.channels import NAMES
from detector.scores.inference import Weights

# For each row, the parameters that change and the channel that is not watched.
CHOICES = {
    "all": ({}, None),
    "no-network": ({"f0": Weights.poisson()}, None),
    "no-fine-tuning": ({"fine_tune": False}, None),
} | {f"no-{name.replace(' ', '-')}": ({}, channel) for channel, name in enumerate(NAMES)}


class Unrivalled(Contest):
    def rivals(self, events):
        return {}


def variant(model, reference, choice):
    """The model with one part removed. The other channels take over the share of a removed channel."""
    changes, channel = CHOICES[choice]
    parameters, columns = replace(model.parameters, **changes), Columns.of(watched(model, reference, False))
    primed, scored = Model.primed(model.settings, model.grid, parameters, columns)
    if channel is None:
        return primed
    watch = primed.rule.watch
    shares = watch.shares * (np.arange(len(NAMES)) != channel)
    return replace(
        primed, rule=priming.first_rule(watch._replace(shares=shares / (shares.sum() or 1)), scored)
    )


def run(model, reference, events, sorts, choices):
    """Every choice is tested on the same `sorts` of changes, and calibrated to the same ARL."""
    rows = []
    for name in choices:
        contest = Unrivalled(variant(model, reference, name), events, True)
        cells = [tables.notifications_row(contest), *(tables.found_row(contest, sort) for sort in sorts)]
        rows.append({"Parts": name} | {cell[""]: cell[PRODUCT] for cell in cells})
        print(*rows[-1].values(), sep=" | ", file=sys.stderr)
    show("Changes that notified, and on how many of their events (median)", rows)
