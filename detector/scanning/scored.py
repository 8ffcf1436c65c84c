"""An event with its evidence: what a tile reports, and what the ledger keeps."""

import numpy as np

from detector.scanning.channels import IN_BOXES

NO_NEWS, FIRST, OUTGROWN = range(3)  # a crossing is news if it is the first in its place, or far higher

SCORED = np.dtype(
    [
        ("time", "<i8"),
        ("x", "<f8"),  # longitude and latitude, or x and y on a plane
        ("y", "<f8"),
        ("mag", "<f8"),
        ("depth", "<f8"),
        ("tile", "<i8"),
        ("type", "<u4"),  # its `type_code`
        ("weight", "<f4"),  # what it adds to the background rate of its place
        ("wide_weight", "<f4"),  # and to that of the whole area
        # For each channel, in the box around the event whose W is highest:
        ("delta", "<f4", (IN_BOXES,)),
        ("w", "<f4", (IN_BOXES,)),
        ("size", "u1", (IN_BOXES,)),
        # Left to the bar. They are of the channel that is news, or else highest against its threshold:
        ("news", "u1"),
        ("channel", "u1"),
        ("crossed", "?"),
        ("statistic", "<f4"),
        ("threshold", "<f4"),
        ("recurrence_days", "<f4"),  # of a crossing
    ],
    align=True,
)
NO_EVENTS = np.zeros(0, SCORED)


def joined(parts: list[np.ndarray]) -> np.ndarray:
    """Several runs of events as one, by time and then by tile. Each tile's own order is kept."""
    if len(parts) < 2:
        return parts[0] if parts else NO_EVENTS
    events = np.concatenate([part.view(f"V{SCORED.itemsize}") for part in parts])  # sooner than by field
    order = np.lexsort((events.view(SCORED)["tile"], events.view(SCORED)["time"]))
    return events.take(order).view(SCORED)
