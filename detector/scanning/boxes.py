"""The boxes of one tile. Those of each size overlap by half, and get a record at their first event."""

import numpy as np

from detector.archive import Arrays, from_records, to_records
from detector.geometry.lattice import Lattice
from detector.scanning.channels import IN_BOXES
from detector.scores.history import BOX_HISTORY, HALF_WIDTHS, VISITS

BOX = np.dtype(
    [
        *BOX_HISTORY,
        ("w", "f4", (IN_BOXES,)),
        ("sum_a", "f4", (IN_BOXES,)),  # since τ̂, for fine-tuning; see `scores.hyvarinen`
        ("sum_b", "f4", (IN_BOXES,)),
    ],
    align=True,
)
_CORNERS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
_PITCHES = 2 * HALF_WIDTHS  # spacing of the boxes of each size, in lattice pitches of δ/2


class Boxes:
    """The `BOX` records of one tile. Only boxes that have had an event have a record."""

    def __init__(self, lattice: Lattice, saved: Arrays | None = None) -> None:
        self._lattice = lattice
        sides = (np.array([lattice.columns, lattice.rows]) / _PITCHES[:, None]).astype(np.int64) + 2
        self._rows, counts = sides[:, 1:], sides.prod(1)
        self._first = (np.cumsum(counts) - counts)[:, None]
        self._index = np.full(counts.sum(), -1, np.int32)  # each box's index in `records`, or -1
        self.records = to_records(saved, BOX) if saved else np.zeros(0, BOX)
        self._used = len(self.records)
        if saved:
            self._index[saved["numbers"]] = np.arange(self._used)

    @property
    def nbytes(self) -> int:
        """The memory in use, in bytes."""
        return self._index.nbytes + self.records.nbytes

    def around(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each point and visit, the index of the box's record and the point's position (0 to 1) in it."""
        position = self._lattice.position(x, y)[:, None, None] / _PITCHES[:, None, None]
        centre = position.astype(np.int64) + _CORNERS
        numbers = (self._first + centre[..., 0] * self._rows + centre[..., 1]).reshape(-1, VISITS)
        if len(new := numbers[self._index[numbers] < 0]):
            self._add(np.unique(new))
        place = np.minimum((position - centre + 1) / 2, 1 - 1e-9)
        return self._index[numbers], place.reshape(-1, VISITS, 2)

    def _add(self, numbers: np.ndarray) -> None:
        used, self._used = self._used, self._used + len(numbers)
        self._index[numbers] = np.arange(used, self._used)
        if self._used > len(self.records):
            grown = np.zeros(min(self._used + used // 4, len(self._index)), BOX)
            grown[:used].view(np.uint8)[:] = self.records[:used].view(np.uint8)  # faster than by field
            self.records = grown
        self.records["place"][used : self._used] = 0.5

    def state(self) -> Arrays:
        """The state, to pass back as `saved`. It does not depend on how the events were batched."""
        numbers = np.flatnonzero(self._index >= 0)
        records = self.records.view(f"V{BOX.itemsize}").take(self._index[numbers]).view(BOX)
        return {"numbers": numbers.astype(np.int32)} | from_records(records)
