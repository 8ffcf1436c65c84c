"""The record of an event with its statistics, which tiles report and the ledger keeps."""

import numpy as np

from detector.scanning.channels import IN_BOXES

# Values of `news`: not reported, the first crossing in its place, or a far higher one (`peaks.OUTGROWN_AT`).
NO_NEWS, FIRST, OUTGROWN = range(3)

SCORED = np.dtype(
    [
        ("time", "<i8"),
        ("x", "<f8"),  # longitude and latitude, or x and y on a plane
        ("y", "<f8"),
        ("mag", "<f8"),
        ("depth", "<f8"),
        ("tile", "<i8"),
        ("type", "<u4"),  # its `type_code`
        ("weight", "<f4"),  # thinned weight in the local background count
        ("wide_weight", "<f4"),  # thinned weight in the whole area's count
        # For each channel, in the box around the event whose W is highest:
        ("delta", "<f4", (IN_BOXES,)),
        ("w", "<f4", (IN_BOXES,)),
        ("size", "u1", (IN_BOXES,)),
        # Filled in by `Bar.judge`, for the reported channel, or else the one with the highest W/γ:
        ("news", "u1"),
        ("channel", "u1"),
        ("crossed", "?"),
        ("statistic", "<f4"),
        ("threshold", "<f4"),
        ("recurrence_days", "<f4"),  # 0 unless `crossed`
    ],
    align=True,
)
NO_EVENTS = np.zeros(0, SCORED)


def joined(parts: list[np.ndarray]) -> np.ndarray:
    """Merge arrays of events, sorted by time and then by tile. Each tile's own order is kept."""
    if len(parts) < 2:
        return parts[0] if parts else NO_EVENTS
    events = np.concatenate([part.view(f"V{SCORED.itemsize}") for part in parts])  # faster than by field
    order = np.lexsort((events.view(SCORED)["tile"], events.view(SCORED)["time"]))
    return events.take(order).view(SCORED)
