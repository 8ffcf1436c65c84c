"""How quickly the page and `stscore alarms` answer over 10,000 alarms, beside the same over 10.

python -m benchmarks.page [URL of an empty PostGIS database]
"""

import subprocess
import sys
import tempfile

from playwright.sync_api import Browser

from benchmarks.measuring import RUNS, median_seconds
from tests.page import scene
from tests.page.tools import STSCORE, Server, chromium


def measure(browser: Browser, url: str, count: int) -> dict[str, float]:
    monitor = f"benchmark-{count}"
    scene.fill(url, scene.many(count), monitor=monitor)
    command = [*STSCORE, "alarms", "--database-url", url, "--monitor", monitor]
    with Server(url, "--monitor", monitor) as server, browser.new_page() as page:

        def load(fragment: str) -> None:
            page.goto("about:blank")
            page.goto(server.url + fragment)
            page.wait_for_selector("body[aria-busy=false]")

        def alarms(*flags: str) -> None:
            subprocess.run([*command, *flags], capture_output=True, check=True)

        actions = {
            "Opening the page": lambda: load(""),
            "Opening a link to an alarm": lambda: load("#alarm=n5"),
            "`/alarms.geojson`, all": lambda: server.get("alarms.geojson"),
            "`stscore alarms --status open`": lambda: alarms("--status", "open"),
            "`stscore alarms`, all": alarms,
        }
        return {name: median_seconds(action) for name, action in actions.items()}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        url = sys.argv[1] if sys.argv[1:] else f"sqlite:///{folder}/stscore.db"
        few, many = (measure(browser, url, count) for count in (10, 10_000))
    print(f"| Median of {RUNS} | 10 alarms | 10,000 alarms |\n|---|---|---|")
    for name in few:
        print(f"| {name} | {few[name]:.2f} s | {many[name]:.2f} s |")


if __name__ == "__main__":
    main()
