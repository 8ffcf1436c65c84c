"""Draws Δ, W and Ω̂ for the paper's simulation: in a part of the unit square the rate rises tenfold.

    python examples/paper_scene.py scene.png

It needs pandas and matplotlib. The square is 100 km wide, and the unit of time is 10 days.
"""

import sys

import numpy as np
import shapely
from matplotlib.figure import Figure
from shapely.plotting import plot_polygon

import detector
from detector.units import DAY

PLANE = detector.Plane(km_per_unit=100.0, ms_per_unit=10 * DAY)
SQUARE, OMEGA = shapely.box(0, 0, 1, 1), shapely.box(0.55, 0.25, 0.75, 0.45)
RATE, RATIO, TAU, END = 100, 10, 3.0, 4.5


def poisson(rng, box, rate, start, end):
    count = rng.poisson(rate * box.area * (end - start))
    rows = rng.uniform((start, *box.bounds[:2]), (end, *box.bounds[2:]), (count, 3))
    return [detector.Event(round(t * PLANE.ms_per_unit), latitude=y, longitude=x) for t, x, y in rows]


def draw(trace, alerts):
    """`alerts` are those of one alarm."""
    figure = Figure(figsize=(11, 5), layout="constrained")
    axes = figure.subplot_mosaic([["delta", "map"], ["w", "map"]])
    first, last = alerts[0], alerts[-1]
    own = trace[trace.alarm_id == first.alarm_id]
    for name, column, label in ("delta", "delta", "Δ"), ("w", "statistic", "W"):
        axes[name].plot(trace.time, trace[column], ".", color="0.7", markersize=3, label="events")
        axes[name].plot(own.time, own[column], ".", color="C3", markersize=5, label="the alarm's events")
        axes[name].axvline(TAU, color="k", linestyle="--", label="τ")
        axes[name].axvline(last.change_time / PLANE.ms_per_unit, color="C3", linestyle=":", label="τ̂")
        axes[name].set(ylabel=label, xlim=(0, END))
    axes["delta"].set(ylim=(-6, 3.3))
    axes["w"].plot(trace.time, trace.threshold, "_", color="C0", markersize=3, label="γ of its channel")
    axes["w"].set(xlabel="time")
    figure.legend(*axes["w"].get_legend_handles_labels(), loc="outside lower left", ncols=5)

    since, plan = trace[trace.time >= TAU], axes["map"]
    dots = plan.scatter(since.x, since.y, c=since.delta, s=16, cmap="coolwarm", vmin=-3, vmax=3)
    outlines = (
        (OMEGA, "k", "--", "Ω"),
        (first.region, "C1", "-", "Ω̂ at the alarm"),
        (last.region, "C3", "-", "last Ω̂"),
    )
    for region, colour, style, label in outlines:
        plot_polygon(region, plan, False, facecolor="none", edgecolor=colour, linestyle=style, label=label)
    plan.set(xlim=(0, 1), ylim=(0, 1), aspect="equal", title="Events since τ")
    plan.legend(loc="upper left")
    figure.colorbar(dots, ax=plan, label="Δ", shrink=0.8)
    return figure


def main(target):
    rng = np.random.default_rng(0)
    reference = poisson(rng, SQUARE, RATE, -40, 0)
    events = poisson(rng, SQUARE, RATE, 0, END) + poisson(rng, OMEGA, (RATIO - 1) * RATE, TAU, END)
    # `kinds="burst"` keeps only the two fastest timescales, which suit a change that lasts 15 days.
    model = detector.fit(
        reference, plane=PLANE, delta="10km", arl="200d", kinds="burst", fixed_threshold=True
    )

    trace, alerts = detector.trace(model, events), detector.replay(model, events)
    largest = trace.alarm_id.value_counts().index[0]
    alerts = [alert for alert in alerts if alert.alarm_id == largest]
    draw(trace, alerts).savefig(target, dpi=120)

    delay, region = alerts[0].detected_at / PLANE.ms_per_unit - TAU, alerts[-1].region
    print(f"Delay {delay:.2f}, Jaccard index {(region & OMEGA).area / (region | OMEGA).area:.2f}")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "scene.png")
