"""A tile's lattice: nodes at a pitch of δ/2, on which its boxes are centred."""

from typing import NamedTuple

import numpy as np

HALO_PITCHES = 2  # a halo of δ


class Lattice(NamedTuple):
    """The size of a tile's lattice, in pitches of δ/2, including the halo."""

    delta: float
    columns: int
    rows: int

    def position(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Convert km from the tile's centre to pitches from its south-west corner, as an (n, 2) array."""
        place = np.empty((len(x), 2))
        place[:, 0], place[:, 1] = x, y
        size = np.array([self.columns, self.rows])
        return np.minimum(np.maximum(place * (2 / self.delta) + size / 2, 0), size - 1e-9)
