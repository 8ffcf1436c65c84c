"""Events as a scan takes them."""

import numpy as np

# Milliseconds, kilometres from the tile's centre, and the magnitude and the depth or NaN.
ROW = np.dtype([("time", "<i8"), ("x", "<f8"), ("y", "<f8"), ("mag", "<f8"), ("depth", "<f8")])
_WITHOUT_DEPTH = np.dtype(ROW.descr[:4])


def read_rows(data: np.ndarray, saved_format: int) -> np.ndarray:
    """The rows in these bytes. Those of `stored` formats 1 to 3 have no depth."""
    if saved_format > 3:
        return data.view(ROW)
    earlier = data.view(_WITHOUT_DEPTH)
    rows = np.empty(len(earlier), ROW)
    rows[["time", "x", "y", "mag"]], rows["depth"] = earlier, np.nan
    return rows


def scan_order(rows: np.ndarray) -> np.ndarray:
    """The indices that sort rows by time, and within one time by what they hold."""
    order = np.argsort(rows["time"], kind="stable")
    time = rows["time"][order]
    same = np.flatnonzero(time[1:] == time[:-1])
    if len(same):  # only these need the slower sort by every field
        tied = rows.take(order[at := np.union1d(same, same + 1)])
        order[at] = order[at][np.lexsort([tied[name] for name in ("depth", "mag", "y", "x", "time")])]
    return order


def in_scan_order(rows: np.ndarray) -> np.ndarray:
    """The rows as a scan takes them."""
    return rows.take(scan_order(rows))
