"""The level W/γ (statistic over threshold) over time, for the chart under the map."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def peaks(levels: ArrayLike, step: int) -> dict[str, Any]:
    """The highest level in each `step` of time, from pairs of a time and W/γ."""
    pairs = np.asarray(levels, float).reshape(-1, 2)
    time, level = pairs[pairs[:, 1].round(3) > 0].T
    bins = time.astype(np.int64) // step
    by_level = np.lexsort((-level, bins))
    top = by_level[np.unique(bins[by_level], return_index=True)[1]]
    pairs_at_top = zip(time[top].astype(np.int64).tolist(), level[top].round(3).tolist(), strict=True)
    return {"step": step, "peaks": list(pairs_at_top)}
