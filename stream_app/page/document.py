"""The page as one HTML text, with its styles, scripts and libraries inside."""

import hashlib
import html
import re
from dataclasses import dataclass
from pathlib import Path
from string import Template
from typing import Any
from urllib.parse import quote

import orjson

from detector.catalogs.values.scalars import FORMULA_MARKS
from detector.errors import UsageError
from detector.packaged import packaged

_STATIC = Path(__file__).parent / "static"
_LEAFLET = "xstatic-leaflet", "xstatic/pkg/leaflet/data"
_CHART_JS = "chartkick", "chartkick/django/static/chartkick/Chart.bundle.js"
_TILE_URL = re.compile(r"(https?://(?:\{s\}\.)?[\w.-]+(?::\d+)?)/\S*", re.ASCII)


@dataclass(frozen=True)
class Basemap:
    url: str
    credit: str

    def __post_init__(self) -> None:
        fields = set(re.findall(r"\{(.*?)\}", self.url.replace("{-y}", "{y}"))) - {"s", "r"}
        if not _TILE_URL.fullmatch(self.url) or fields != {"z", "x", "y"}:
            raise UsageError("--basemap must be like https://HOST/PATH/{z}/{x}/{y}.png")

    @property
    def origin(self) -> str:
        return _TILE_URL.sub(r"\1", self.url).replace("{s}", "*")


def _json(value: object) -> str:
    """JSON with "<" escaped, so that no text can end the script element that holds it."""
    return orjson.dumps(value).decode().replace("<", "\\u003c")


def _read(*paths: Path) -> str:
    texts = (path.read_text(encoding="utf-8") for path in paths)
    return re.sub(r"^//# sourceMappingURL=.*", "", "\n".join(texts), flags=re.MULTILINE)


def render(
    title: str,
    report: dict[str, Any] | None = None,
    basemap: Basemap | None = None,
    *,
    writable: bool = False,
    body: str = "alarms",
) -> str:
    """The page with `report` embedded. Without a report, the page fetches its data from the server.

    `body` names its HTML file and its entry module. A `writable` page lets the user acknowledge.
    """
    leaflet = packaged(*_LEAFLET)
    # An import map lets the modules name each other although there is only one file.
    modules = {
        path.stem: "data:text/javascript;charset=utf-8," + quote(_read(path), safe=" (){}[]=,;:.+*/!&|'`$")
        for path in sorted(_STATIC.glob("*.js"))
    }
    setup = {"title": title, "report": report, "basemap": basemap, "writable": writable}
    data = _json(setup | {"formula_marks": FORMULA_MARKS})
    scripts = {"data": data, "modules": _json({"imports": modules})}
    # The nonce is a hash of the data, so no text in the data can contain it and pass as our script.
    nonce = hashlib.sha256("".join(scripts.values()).encode()).hexdigest()[:32]
    policy = [
        "default-src 'none'",
        "base-uri 'none'",
        "form-action 'none'",
        f"script-src 'nonce-{nonce}'",
        f"style-src 'nonce-{nonce}'",
        f"img-src data: {basemap.origin if basemap else ''}",
        *([] if report else ["connect-src 'self'"]),
    ]
    return Template(_read(_STATIC / "index.html")).substitute(
        scripts,
        title=html.escape(title),
        body=_read(_STATIC / f"{body}.html"),
        first_module=body,
        policy="; ".join(policy),
        nonce=nonce,
        styles=_read(leaflet / "leaflet.css", *sorted(_STATIC.glob("*.css"))),
        leaflet=_read(leaflet / "leaflet.js"),
        chart_js=_read(packaged(*_CHART_JS)),
    )
