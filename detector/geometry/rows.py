"""The record of an event as input to a tile's scan."""

import numpy as np

# `time` is in milliseconds, and `x` and `y` in km from the tile's centre. A missing magnitude or depth is
# NaN. `type` is a `type_code`.
ROW = np.dtype(
    [("time", "<i8"), ("x", "<f8"), ("y", "<f8"), ("mag", "<f8"), ("depth", "<f8"), ("type", "<i8")]
)


def read_rows(data: np.ndarray, saved_format: int) -> np.ndarray:
    """Decode stored rows. `stored` formats 1 to 4 have no type, and formats 1 to 3 no depth."""
    if saved_format > 4:
        return data.view(ROW)
    fields = ROW.descr[: 5 if saved_format == 4 else 4]
    earlier = data.view(np.dtype(fields))
    rows = np.zeros(len(earlier), ROW)
    rows["depth"] = np.nan
    rows[[field[0] for field in fields]] = earlier
    return rows


def scan_order(rows: np.ndarray) -> np.ndarray:
    """The indices that sort rows by time. The other fields break ties, so arrival order never matters."""
    order = np.argsort(rows["time"], kind="stable")
    time = rows["time"][order]
    same = np.flatnonzero(time[1:] == time[:-1])
    if len(same):  # only these need the slower sort by every field
        tied = rows.take(order[at := np.union1d(same, same + 1)])
        order[at] = order[at][np.lexsort([tied[name] for name in ("type", "depth", "mag", "y", "x", "time")])]
    return order


def in_scan_order(rows: np.ndarray) -> np.ndarray:
    """The rows, sorted by `scan_order`."""
    return rows.take(scan_order(rows))
