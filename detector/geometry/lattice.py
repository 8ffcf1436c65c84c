"""A tile's lattice: nodes at a pitch of δ/2, on which its boxes are centred."""

from typing import NamedTuple

import numpy as np

HALO_PITCHES = 2  # δ


class Lattice(NamedTuple):
    """`columns` and `rows` count pitches across all that the tile sees, halo included."""

    delta: float
    columns: int
    rows: int

    def position(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Pitches from the south-west corner, as (n, 2), for kilometres from the centre."""
        place = np.empty((len(x), 2))
        place[:, 0], place[:, 1] = x, y
        size = np.array([self.columns, self.rows])
        return np.minimum(np.maximum(place * (2 / self.delta) + size / 2, 0), size - 1e-9)
