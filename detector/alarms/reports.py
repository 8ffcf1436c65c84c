"""What a tile sends to the ledger."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from detector import archive, stored
from detector.scanning.scored import SCORED


class Report(NamedTuple):
    """These `SCORED` events replace all that the tile has reported for the time from `since` on."""

    tile: int
    since: int
    events: np.ndarray


def pack_reports(reports: Iterable[Report]) -> bytes:
    """The reports of one batch, as bytes."""
    reports = list(reports)
    events = np.frombuffer(b"".join(report.events.tobytes() for report in reports), SCORED)
    sizes = [(tile, since, len(events)) for tile, since, events in reports]
    return stored.pack("report", {"sizes": sizes}, archive.from_records(events))


def unpack_reports(data: bytes) -> list[Report]:
    """Undoes `pack_reports`."""
    header, arrays = stored.unpack("report", data)
    events, reports = archive.to_records(arrays, SCORED), []
    if header["format"] <= 3:
        events["depth"] = np.nan
    for tile, since, size in header["sizes"]:
        reports.append(Report(tile, since, events[:size]))
        events = events[size:]
    return reports
