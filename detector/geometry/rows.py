"""Events as a scan takes them."""

import numpy as np

# Milliseconds, kilometres from the tile's centre, and the magnitude or NaN.
ROW = np.dtype([("time", "<i8"), ("x", "<f8"), ("y", "<f8"), ("mag", "<f8")])


def scan_order(rows: np.ndarray) -> np.ndarray:
    """The indices that sort rows by time, and within one time by what they hold."""
    order = np.argsort(rows["time"], kind="stable")
    time = rows["time"][order]
    same = np.flatnonzero(time[1:] == time[:-1])
    if len(same):  # only these need the slower sort by every field
        tied = rows.take(order[at := np.union1d(same, same + 1)])
        order[at] = order[at][np.lexsort((tied["mag"], tied["y"], tied["x"], tied["time"]))]
    return order


def in_scan_order(rows: np.ndarray) -> np.ndarray:
    """The rows as a scan takes them."""
    return rows.take(scan_order(rows))
