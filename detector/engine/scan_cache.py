"""Bounds the memory that the scans of many tiles take together."""

from weakref import WeakKeyDictionary

from detector.engine.tile import Tile

BUDGET = 256_000_000  # bytes, for the scans of all tiles together


class ScanCache:
    """Decides which tiles keep their scans in memory. The others keep only their checkpoints and their log.

    Over the budget, scans that were used only once are evicted first, newest first, and then the least
    recently used. A backlog visits all tiles in turn, so plain LRU would evict each just before its next use.
    """

    def __init__(self) -> None:
        # Scan sizes in bytes, in order of use. The keys are weak, so a deleted tile drops out by itself.
        self._used_once: WeakKeyDictionary[Tile, int] = WeakKeyDictionary()
        self._used_again: WeakKeyDictionary[Tile, int] = WeakKeyDictionary()
        self._at_most = 0  # an upper bound on their sum: it may still include deleted tiles

    def note(self, tile: Tile) -> None:
        """Call this after each use of a tile."""
        size, before = tile.scan_bytes, self._used_once.pop(tile, 0) + self._used_again.pop(tile, 0)
        (self._used_again if before else self._used_once)[tile] = size
        self._at_most += size - before
        if self._at_most <= BUDGET:
            return
        self._at_most = sum(self._used_once.values()) + sum(self._used_again.values())
        for other in [*reversed(list(self._used_once)), *self._used_again]:
            if self._at_most < 0.9 * BUDGET:
                break
            if other is not tile:
                self._at_most -= self._used_once.pop(other, 0) + self._used_again.pop(other, 0)
                other.rest()
