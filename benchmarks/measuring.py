"""What the benchmarks share."""

import statistics
import time

RUNS = 5


def median_seconds(action):
    spans = []
    for _ in range(RUNS):
        began = time.perf_counter()
        action()
        spans.append(time.perf_counter() - began)
    return statistics.median(spans)


def show(title, rows):
    """Print dictionaries with the same keys as a Markdown table."""

    def cell(value):
        return "–" if value is None else f"{value:.3g}" if isinstance(value, float) else str(value)

    lines = [list(rows[0]), ["---"] * len(rows[0]), *(map(cell, row.values()) for row in rows)]
    print(f"\n{title}\n", *(f"| {' | '.join(line)} |" for line in lines), sep="\n", flush=True)
