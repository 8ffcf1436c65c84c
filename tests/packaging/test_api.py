"""docs/python.md says how the Python API is called, and what the first release offered still is."""

import inspect
import re
from operator import attrgetter
from pathlib import Path

import pytest

import detector
from detector.catalogs.options import Given
from detector.catalogs.sources import ReadingOptions
from stream_app import catalogs

PAGE = (Path(__file__).parents[2] / "docs" / "python.md").read_text()
RELEASED = {
    "Event": "time latitude longitude mag depth id type updated aliases",
    "Withdrawal": "id updated aliases",
    "Plane": "km_per_unit ms_per_unit",
    "Monitor": "model monitor horizon warm",
    "replay": "model items monitor warm",
    "fit": "events delta arl tile min_mag bbox all_types plane seed method post_change fine_tune rounds "
    "progress",
}


def parameters(name):
    return list(inspect.signature(getattr(detector, name)).parameters)


def keywords(name):
    """With those that `**reading` stands for."""
    listed = parameters(name)
    return [*listed[:-1], *ReadingOptions.__annotations__] if listed[-1] == "reading" else listed


@pytest.mark.parametrize("name", RELEASED)
def test_released_parameters_keep_their_names_and_order(name):
    released = RELEASED[name].split()
    assert parameters(name)[: len(released)] == released


def test_the_reference_gives_the_real_signatures():
    stated = dict(re.findall(r"^\| `(\w+)\(([^`]*)\)` \|", PAGE, re.MULTILINE))
    assert stated.keys() >= {"Event", "Monitor", "replay"}
    for name, listed in stated.items():
        assert re.findall(r"(?:^|, )\**(\w+)", listed) == parameters(name)


def test_every_public_name_and_keyword_of_fit_is_described():
    assert [name for name in detector.__all__ if not re.search(rf"[`=]{name}\b", PAGE)] == []
    table = PAGE.partition("## Keywords of `fit`")[2].partition("\n## ")[0]
    listed = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\|(.*?)\|", table, re.MULTILINE)))
    assert sorted(listed) == sorted(keywords("fit")[1:])


def documented(function):
    return set(re.findall(r"^    (\w+): ", inspect.getdoc(function), re.MULTILINE))


@pytest.mark.parametrize(
    "name",
    [
        "fit",
        "replay",
        "trace",
        "to_frame",
        "simulate.hawkes",
        "Monitor",
        "Monitor.feed",
        "Monitor.advance",
        "Monitor.restore",
    ],
)
def test_each_parameter_is_in_the_docstring(name):
    function = attrgetter(name)(detector)
    taken = inspect.signature(function).parameters.keys() - {"self"}
    assert documented(function) == taken
    if "reading" in taken:
        assert [key for key in ReadingOptions.__annotations__ if f"`{key}`" not in function.__doc__] == []


def test_each_keyword_of_read_is_in_the_docstring():
    assert documented(catalogs.read) == {"paths", *Given.__annotations__}
