"""A real `stscore serve`, a real Chromium, and the shipped schemas."""

import json
import os
import re
import shutil
import subprocess
import sys
import urllib.error
import urllib.request
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path

from jsonschema import Draft202012Validator
from playwright.sync_api import sync_playwright

ROOT = Path(__file__).parents[2]
ALARM_IN_MANUAL = "20190704-537240791b"  # the id in the examples of docs/messages.md and docs/sql.md
STSCORE = [sys.executable, "-m", "stream_app"]
EVENT, ALERT = (
    Draft202012Validator(json.loads((files("stream_app") / "schemas" / f"{name}.schema.json").read_bytes()))
    for name in ("event", "alert")
)

_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@contextmanager
def chromium():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    assert path, "Chromium is needed. On Debian: apt-get install chromium"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=_QUIET)


class Server:
    def __init__(self, database_url, *flags, **variables):
        environment = os.environ | variables | {"STSCORE_DATABASE_URL": database_url}
        command = [*STSCORE, "serve", "--port", "0", *flags]
        self.process = subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True)
        self.log = ""
        while not (found := re.search(r" is on (http://\S+)", self.log)):
            line = self.process.stderr.readline()
            assert line, self.log
            self.log += line
        self.url = found[1]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()

    def stop(self):
        if self.process.poll() is None:
            self.process.terminate()
            self.log += self.process.communicate(timeout=30)[1]
        assert (self.process.returncode, "Traceback" in self.log) == (0, False), self.log

    def request(self, path, method="GET", body=None, **headers):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            return opener.open(
                urllib.request.Request(self.url + path, body, headers, method=method), timeout=60
            )
        except urllib.error.HTTPError as error:
            return error

    def get(self, path, status=200):
        with self.request(path) as response:
            assert response.status == status, response.read()
            return json.load(response)


def plotted(page, chart):
    """Each data set of a chart as a list of points, and its marks by their text."""
    found = page.evaluate(
        """id => {
            const { data, config } = Chart.getChart(id);
            return [data.datasets.map((set) => set.data), config.options.plugins.marks.lines];
        }""",
        chart,
    )
    return found[0], {mark["text"]: mark.get("x", mark.get("y")) for mark in found[1]}


def series(page, chart):
    """The points of each of a chart's data sets, by its label."""
    read = "id => JSON.stringify(Chart.getChart(id).data.datasets.map((set) => [set.label, set.data]))"
    return dict(json.loads(page.evaluate(read, chart)))  # as text, which is far quicker to pass


def tooltip(page, chart, x, y):
    """The title and the text that a chart shows when the pointer is at these values of its axes."""
    page.locator(f"#{chart}").scroll_into_view_if_needed()
    page.mouse.move(*pixel(page, chart, x, y))
    page.wait_for_function("id => Chart.getChart(id).tooltip.opacity", arg=chart)
    read = "id => { const { title, body } = Chart.getChart(id).tooltip; return [title, body[0].lines]; }"
    return [" ".join(lines) for lines in page.evaluate(read, chart)]


def pixel(page, chart, x, y):
    """Where these values of a chart's axes are in the window."""
    read = """([id, x, y]) => {
        const { canvas, scales } = Chart.getChart(id);
        const { left, top } = canvas.getBoundingClientRect();
        return [left + scales.x.getPixelForValue(x), top + scales.y.getPixelForValue(y)];
    }"""
    return page.evaluate(read, [chart, x, y])


def painted(page, sheet):
    """The share of one of the map's canvases that has paint on it, once it has any."""
    read = """sheet => {
        const canvas = document.querySelector(`.leaflet-${sheet}-pane canvas`);
        const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
        return new Uint32Array(data.buffer).filter(Boolean).length / (canvas.width * canvas.height);
    }"""
    for _ in range(300):
        page.wait_for_timeout(100)
        if share := page.evaluate(read, sheet):
            return share
    return 0
