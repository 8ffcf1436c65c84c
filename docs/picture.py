"""Makes the pictures of page.md from the demo's simulated catalog. In a checkout: python -m docs.picture"""

import io
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image
from playwright.sync_api import Page

from detector.engine import replay
from detector.fitting.pipeline import fit
from detector.units import HOUR
from stream_app import demo
from stream_app.page import report
from tests.page.tools import chromium

TITLE = "Simulated earthquakes"
MOMENT = demo.SECOND_SHOCK + 8 * HOUR


def write_report(folder: Path) -> None:
    """The stream up to the night after the second shock."""
    reference, stream = demo.simulated()
    model, events = fit(reference, delta="10km", arl="120d"), [one for one in stream if one.time < MOMENT]
    outcome = replay.run(model, events, MOMENT, "demo", warm=True)
    alerts, scored = [alert.to_feature() for alert in outcome.alerts], outcome.events
    levels = np.c_[scored["time"], scored["statistic"] / scored["threshold"]]
    report.write(folder / "replay.html", alerts=alerts, events=events, levels=levels, title=TITLE)


def photograph(page: Page, name: str) -> None:
    page.wait_for_selector("body[aria-busy=false]")
    page.wait_for_timeout(2000)  # the map is painted a frame later
    picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
    small = picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1, dither=Image.Dither.NONE)
    small.save(Path(__file__).with_name(name), optimize=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_report(Path(folder))
        with chromium() as browser:
            page = browser.new_page(viewport={"width": 1280, "height": 760}, device_scale_factor=1.25)
            page.goto(Path(folder, "replay.html").as_uri())
            photograph(page, "overview.png")
            page.set_viewport_size({"width": 1440, "height": 880})  # room for all its charts
            page.locator("#list a").first.click()
            page.mouse.move(0, 0)
            photograph(page, "alarm.png")


if __name__ == "__main__":
    main()
