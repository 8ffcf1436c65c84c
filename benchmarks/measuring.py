"""What the benchmarks share."""

import statistics
import time
from contextlib import contextmanager
from pathlib import Path

RUNS = 5


def median_seconds(action):
    spans = []
    for _ in range(RUNS):
        began = time.perf_counter()
        action()
        spans.append(time.perf_counter() - began)
    return statistics.median(spans)


@contextmanager
def noting_steal():
    """Print the steal time: the processor time that a virtual machine's host gave to others."""

    def ticks():
        return [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]

    before = ticks() if Path("/proc/stat").exists() else None
    yield
    if before:
        spent = [after - earlier for after, earlier in zip(ticks(), before, strict=True)]
        print(f"The host took {spent[7] / sum(spent):.0%} of the processors' time.")


def show(title, rows):
    """Print dictionaries with the same keys as a Markdown table."""

    def cell(value):
        return "–" if value is None else f"{value:.3g}" if isinstance(value, float) else str(value)

    lines = [list(rows[0]), ["---"] * len(rows[0]), *(map(cell, row.values()) for row in rows)]
    print(f"\n{title}\n", *(f"| {' | '.join(line)} |" for line in lines), sep="\n", flush=True)
