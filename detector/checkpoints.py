"""Which checkpoints to keep. Tiles and the ledger both go back to one when an earlier event changes."""

from collections.abc import Sequence


def thinned(positions: Sequence[int], end: int) -> list[int]:
    """The indices of the checkpoints to keep. Older ones are sparser, so a rewind redoes little extra.

    `positions` count the events before each checkpoint, and `end` counts all. The first and the last stay.

    >>> thinned([0, 20, 40, 60, 80, 90], 100)
    [0, 1, 3, 4, 5]
    """
    kept = list(range(len(positions)))
    for at in range(len(kept) - 2, 0, -1):
        if positions[kept[at + 1]] - positions[kept[at - 1]] <= end - positions[kept[at + 1]]:
            del kept[at]
    return kept
