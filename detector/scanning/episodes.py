"""The episodes of one tile, and which of them has each box and each cell.

They do not overlap. One that surges takes the cells that it needs from those that do not.
"""

from collections.abc import Iterator

import numpy as np

from detector.archive import Arrays, prefixed, section
from detector.baseline.scales import SCALES
from detector.geometry.lattice import Lattice
from detector.scanning import refining
from detector.scanning.episode import Episode
from detector.scanning.recent import Moment
from detector.scanning.timers import TIMERS

_MOST = 0.5  # of an episode's events; a surge that takes over their places ends it
_NO_BOXES, _NO_CELLS = np.zeros((0, 0, 0), np.int32), np.zeros((0, 0), np.int32)


class Episodes:
    """For the compiled loop, each has a row of `timers`, which the owner maps hold. Row 0 stands for none."""

    def __init__(self, lattice: Lattice, saved: Arrays) -> None:
        self.lattice = lattice
        self.last_number, count = saved.get("episodes", np.zeros(2, int)).tolist()
        self.all = [Episode.restore(lattice, section(f"episode{k}", saved)) for k in range(count)]
        self.index()

    def state(self) -> Arrays:
        """To be passed back as `saved`."""
        arrays = {"episodes": np.array([self.last_number, len(self.all)])}
        for k, episode in enumerate(self.all):
            arrays |= prefixed(f"episode{k}", episode.state())
        return arrays

    def index(self) -> None:
        """Lay them out anew. A box that two share goes to the one that surged last, or else to the older."""
        self.timers = np.zeros(len(self.all) + 1, TIMERS)
        self.box_owners = np.zeros((len(SCALES), *self.lattice.nodes), np.int32) if self.all else _NO_BOXES
        self.cell_owners = np.zeros(self.lattice.cells, np.int32) if self.all else _NO_CELLS
        for row, episode in sorted(enumerate(self.all, 1), key=lambda pair: _precedence(pair[1])):
            self.timers[row] = episode.timers[0]
            episode.timers = self.timers[row : row + 1]
            np.putmask(self.box_owners, episode.boxes, row)
            np.putmask(self.cell_owners, episode.region, row)

    def rows_of(self, crossings: np.ndarray) -> np.ndarray:
        """The row of the episode that has each crossing's box."""
        if not self.all:
            return np.zeros(len(crossings), int)
        return self.box_owners[crossings["scale"], crossings["column"], crossings["row"]]

    def at(self, row: int) -> Episode | None:
        """The episode of a row."""
        return self.all[row - 1] if row else None

    def going_on(self) -> Iterator[Episode]:
        """Those that do not end with their next finding."""
        return (episode for episode in self.all if not episode.facts.over)

    def add(self, episode: Episode, moment: Moment) -> None:
        """Take in a new one."""
        self._take_over(episode, moment)
        self.all.append(episode)
        self.last_number = episode.facts.number
        self.index()

    def end_before(self, time: int) -> list[Episode]:
        """Let go of those whose time has run out, and return them."""
        over = [episode for episode in self.all if episode.timer("until") < time]
        if over:
            self.all = [episode for episode in self.all if episode.timer("until") >= time]
            self.index()
        return over

    def refine(self, episode: Episode, moment: Moment) -> None:
        """One more round of the I-step and the O-step."""
        before = episode.region
        refining.refine(episode, moment, 1, self.taken(episode, moment))
        if episode.region is not before:
            episode.timers["due"] = True
            self._take_over(episode, moment)
            self.index()

    def taken(self, episode: Episode, moment: Moment) -> np.ndarray | None:
        """The cells that an episode must leave to the others."""
        others = [one for one in self.going_on() if one is not episode and not _yields(one, episode, moment)]
        return np.logical_or.reduce([one.region for one in others]) if others else None

    def _take_over(self, episode: Episode, moment: Moment) -> None:
        for other in self.going_on():
            if _yields(other, episode, moment) and (other.extent & episode.region).any():
                counts, left = other.counts(moment), other.region & ~episode.region
                other.timers["due"] = True
                if counts[left].sum() <= _MOST * counts[other.region].sum():
                    other.facts.over = True
                else:
                    other.region = left
                    refining.set_extent(other, moment, other.extent & ~episode.region)


def _precedence(episode: Episode) -> tuple[bool, float, int]:
    return not episode.facts.over, episode.timer("surging"), -episode.facts.number


def _yields(episode: Episode, to: Episode, moment: Moment) -> bool:
    return to.surges(moment) and not episode.surges(moment)
