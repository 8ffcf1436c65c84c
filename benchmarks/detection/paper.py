"""The paper's experiments: the comparison with its baselines, its sweeps and its three regions."""

from benchmarks.detection import baselines, plots
from benchmarks.detection.scene import SHAPES, Scene, as_events, count_notifications, judge, signals
from benchmarks.measuring import show

ARLS, ARL, QUIET, CHANGES = (1, 3, 10), 10, 300, 40
METHODS = ("default", "post-change", "paper")  # the second is the default with the offline algorithm's f₁


def fitted(scene, method, arl, **options):
    """As in the paper's simulations, its method is given post-change data. The default gets none."""
    if method != "default":
        options |= {"post_change": as_events(scene.post_change(300 / scene.rate))}
    return scene.fit(arl, method="paper" if method == "paper" else "default", **options)


def measure(scene, model, quiet_length=QUIET):
    changes = scene.changes(CHANGES)
    alarms = count_notifications(signals(model, scene.quiet(quiet_length)))
    return {"ARL": quiet_length / max(alarms, 1)} | judge(signals(model, scene.changed(changes)), changes)


def comparison():
    rows = []
    for scene, length in ((Scene(), QUIET), (Scene(branching=0.9), QUIET / 2)):
        changes = scene.changes(CHANGES)
        quiet, changed = scene.quiet(length), scene.changed(changes)
        for arl in ARLS:
            about = {"α": scene.branching, "promised ARL": arl}
            for method in METHODS:
                model = fitted(scene, method, arl, reference=20 if scene.branching else 40)
                rows.append(about | {"method": method} | measure(scene, model, length))
            for name, baseline in baselines.all_of(scene).items():
                found, alarms = baselines.run(baseline, quiet, length / arl, changed)
                rows.append(about | {"method": name, "ARL": length / max(alarms, 1)} | judge(found, changes))
    show("Delay and Jaccard index against the ARL", rows)
    return rows


def delta_sweep():
    rows = []
    for scene in (Scene(), Scene(branching=0.5)):
        for delta in (0.04, 0.06, 0.08, 0.1, 0.15, 0.2, None):
            model = fitted(scene, "default", ARL, delta=delta)
            about = {
                "α": scene.branching,
                "δ": model.settings.delta_km / 100,
                "chosen": "" if delta else "yes",
            }
            rows.append(about | measure(scene, model))
    show("The sweep of δ, and the δ that `fit` chooses", rows)
    return rows


def rounds_and_rates():
    rows = []
    for rate in (10, 100, 1000):
        scene = Scene(rate=rate)
        for method, rounds in (("paper", 1), ("paper", 3), ("paper", 5), ("default", None)):
            options = {"rounds": rounds} if rounds else {}
            model = fitted(scene, method, 3, reference=min(100, 4000 / rate), **options)
            rows.append({"μ₀": rate, "method": method, "K": rounds} | measure(scene, model, 60))
    show("The sweeps of K and μ₀, at a promised ARL of 3", rows)


def regions():
    rows, pictures = [], {}
    for method in METHODS:
        model = fitted(Scene(), method, 1 if method == "paper" else ARL)
        for shape in SHAPES:
            scene = Scene(shape=shape)
            changes = scene.changes(CHANGES)
            stream = scene.changed(changes)
            found = signals(model, stream)
            rows.append({"region": shape, "method": method} | judge(found, changes))
            pictures[method, shape] = changes[0], stream, found
    show(f"Three regions, at a promised ARL of {ARL}, or 1 for the paper's method", rows)
    return pictures


def run(folder):
    folder.mkdir(parents=True, exist_ok=True)
    plots.regions(regions(), folder / "regions.png")
    plots.curves(comparison(), delta_sweep(), folder / "curves.png")
    rounds_and_rates()
