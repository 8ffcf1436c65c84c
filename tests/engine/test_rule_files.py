"""A rules file is read as it was meant, or refused with the entry and the cause."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from detector import Event, fit, replay, simulate
from detector.errors import InputError
from detector.geometry.zones import Zone
from detector.rules.feasibility import cautions
from detector.rules.file import read_rules
from detector.rules.rule import Rules
from detector.units import DAY
from stream_app import cli

ZONE = '[[zone]]\nname = "cone"\ncentre = [0.0, 179.9]\nradius = "10km"\n'
RULE = '[[rule]]\nname = "R"\n'
SQUARE = {"type": "Polygon", "coordinates": [[[179, -1], [-179, -1], [-179, 1], [179, 1], [179, -1]]]}


def read(tmp_path, text, model=None, encoding="utf-8"):
    (path := tmp_path / "rules.toml").write_bytes(text.encode(encoding))
    return read_rules(path, model)


def with_selection(model, **filters):
    selection = replace(model.settings.selection, **filters)
    return replace(model, settings=replace(model.settings, selection=selection))


@pytest.mark.parametrize(
    ("text", "error"),
    [
        (RULE + "min_mag = ", r"not valid TOML: .*end of document"),
        ('[rule]\nname = "R"', r"each rule starts with \[\[rule\]\]"),
        ('[[rules]]\nname = "R"', r"'rules' is not a kind of entry; did you mean 'rule'"),
        (RULE + "minmag = 3", r"rule 1 \('R'\): 'minmag' is not a known key; did you mean 'min_mag'"),
        ("[[rule]]\nmin_mag = 3", "rule 1: it needs a name"),
        ('[[rule]]\nname = "a\\nb"\nmin_mag = 3', "a name is one line"),
        ((RULE + "min_mag = 3\n") * 2, r"rule 2 \('R'\): an earlier entry has the same name"),
        (RULE, "it would trip on every event"),
        (RULE + 'min_mag = "3"', "min_mag must be a number"),
        (RULE + "min_mag = nan", "min_mag must be a number"),
        (RULE + "min_mag = true", "min_mag must be a number"),
        (RULE + "min_mag = 35", "35 is not a magnitude"),
        (RULE + "max_depth = 3000", 'for metres write "500m"'),
        (RULE + 'max_depth = "shallow"', "max_depth: 'shallow' is not a distance"),
        (RULE + "types = []", "types must be a list of at least one text"),
        (RULE + "count = 12", "count and within go together"),
        (RULE + 'min_mag = 2\nwithin = "1d"', "count and within go together"),
        (RULE + 'count = 2.5\nwithin = "1d"', "count must be a whole number"),
        (RULE + 'count = 0\nwithin = "1d"', "count must be a whole number"),
        (RULE + "count = 12\nwithin = 24", "within: '24' is not a duration"),
        (RULE + 'min_mag = 3\nseverity = "Critical"', "did you mean 'critical'"),
        (ZONE + RULE + 'zone = "Cone"', "no zone is named 'Cone'; did you mean 'cone'"),
        (ZONE.replace('"10km"', "10"), r"zone 1 \('cone'\): radius: '10' is not a distance"),
        (ZONE.replace("[0.0, 179.9]", "[179.9, 0.0]"), "is not a latitude and a longitude, in that order"),
        (ZONE + 'file = "cone.geojson"', "either a centre and a radius, or a file"),
        ('[[zone]]\nname = "cone"\nfile = "none.geojson"', "zone 1 .*none.geojson .*no such file"),
        (RULE + "min_mag = 0.5", "below the model's --min-mag 1"),
        (RULE + 'types = ["earthquake", "qb"]', "leaves out events of the type 'qb'.*--all-types"),
    ],
)
def test_a_bad_file_is_refused(model, tmp_path, text, error):
    with pytest.raises(InputError, match=f"rules.toml.*{error}"):
        read(tmp_path, text, model)


@pytest.mark.parametrize(
    ("text", "km"), [("5", 5), ('"500m"', 0.5), ('"-1.5km"', -1.5), ('"0km"', 0), ("0", 0)]
)
def test_a_depth_is_in_kilometres_unless_it_has_a_unit(tmp_path, text, km):
    assert read(tmp_path, f"{RULE}max_depth = {text}").rules[0].max_depth == km


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_zone_file_lies_beside_the_rules_and_is_stored_with_them(model, tmp_path, encoding):
    (tmp_path / "sea.geojson").write_text(json.dumps(SQUARE))
    text = f'{ZONE}[[zone]]\r\nname = "Ægir"\r\nfile = "sea.geojson"\r\n{RULE}zone = "Ægir"\ntypes = "tremor"'
    rules = read(tmp_path, text, model, encoding)
    assert Rules.from_plain(json.loads(json.dumps(rules.to_plain()))) == rules
    held = rules.rules[0].zone.holds(model.grid, np.array([179, -179.5, 178.9]), np.zeros(3))
    assert held.tolist() == [True, True, False]


@pytest.mark.parametrize("filters", [{"bbox": (-179.9, -1, -179, 1)}, {"exclude": Zone.read(SQUARE)}])
def test_a_rule_in_a_zone_that_is_not_watched_is_refused(model, tmp_path, filters):
    with pytest.raises(InputError, match=f"--{next(iter(filters))} leaves out all of the zone 'cone'"):
        read(tmp_path, f'{ZONE}{RULE}zone = "cone"', with_selection(model, **filters))


def test_likely_mistakes_get_a_warning(model, tmp_path):
    half, rules = with_selection(model, bbox=(179.9, -1, -179, 1)), read(tmp_path, ZONE)
    assert cautions(model, rules) == []
    assert cautions(half, rules) == ["the model's --bbox leaves out 50% of the zone 'cone'"]
    (caution,) = cautions(model, read(tmp_path, ZONE.replace("179.9", "17.9")))
    assert "has no event in the zone 'cone'" in caution


def test_replay_takes_rules_and_says_how_often_each_notified(model_path, tmp_path, capsys):
    (catalog := tmp_path / "events.csv").write_text(
        "time,latitude,longitude,mag\n1971-01-05T10:00Z,0,179.9,2.6"
    )
    (rules := tmp_path / "rules.toml").write_text(
        f'{ZONE}{RULE}zone = "cone"\n[[rule]]\nname = "S"\nmin_mag = 9'
    )
    command = ["replay", str(catalog), "--model", str(model_path), "--rules", str(rules)]
    assert cli.main(command) == 0
    out, err = capsys.readouterr()
    alert = json.loads(out)["properties"]
    assert [alert[name] for name in ("rules", "zones", "severity")] == [["R"], ["cone"], "warning"]
    assert 'The rule "R" is in 1 notification.\nThe rule "S" is in 0 notifications.' in err
    rules.write_text(RULE)
    assert cli.main(command) == 1
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(("step", "within", "steps"), [("D", "1d", 400), ("MS", "30d", 120)])
def test_a_count_of_dates_is_the_same_over_short_and_long_days_and_months(tmp_path, step, within, steps):
    midnights = pd.date_range("2000", periods=2 * steps, freq=step, tz="Europe/Rome").as_unit("ms").asi8
    rng = np.random.default_rng(0)
    fires = [Event(int(time), *rng.uniform((44, 10), (44.2, 10.2))) for time in midnights.repeat(3)]
    model = fit(fires[: 3 * steps], delta="5km")
    read(
        tmp_path,
        "".join(f'[[rule]]\nname = "{n}"\ncount = {n}\nwithin = "{within}"\n' for n in (3, 4)),
        model,
    )
    alerts = replay(model, fires[3 * steps :], rules=tmp_path / "rules.toml")
    assert [(one.time, one.rules) for one in alerts if one.rules] == [(midnights[steps], ("3",))]


def test_a_rule_needs_the_fields_and_the_precision_that_it_tests(tmp_path):
    fires = simulate.hawkes(3, 200, bbox=(10, 44, 10.2, 44.2), seed=1)
    dates = fit(
        [one._replace(time=one.time // DAY * DAY, mag=None, type="fire") for one in fires], delta="2km"
    )
    for limits, cause in {
        "min_mag = 2": "no magnitudes",
        "max_depth = 2": "no depths",
        'count = 3\nwithin = "6h"': "known to 24 hours",
    }.items():
        with pytest.raises(InputError, match=cause):
            read(tmp_path, RULE + limits, dates)
    read(tmp_path, RULE + 'count = 3\nwithin = "1d"\ntypes = "Arson"', dates)
    arsons = [
        Event(day * DAY, 44.1, 10 + k / 20, type="ARSON")
        for day in (300, 301, 302)
        for k in range(2 + (day == 302))
    ]
    (alert,) = (one for one in replay(dates, arsons, rules=tmp_path / "rules.toml") if one.rules)
    assert alert.summary.endswith(': 3 events on 30 Oct 1970 trip the rule "R".')
