"""The `[[destination]]` entries of a rules file, and the command's options."""

from datetime import time

import pytest

from stream_app import cli
from stream_app.notify.subscriptions import DigestHour, Interest, gather
from tests.notify.stand_ins import SECRET, PagerDuty, Webhook

URL = f"json://127.0.0.1:9/{SECRET}"
ZONE = '[[zone]]\nname = "caldera"\ncentre = [40.83, 14.14]\nradius = "20km"\n'
DUTY = 'name = "duty"\nurl_env = "DUTY_URL"\n'


@pytest.fixture
def rules(tmp_path, monkeypatch):
    def write(*entries):
        (tmp_path / "rules.toml").write_text(ZONE + "".join(f"[[destination]]\n{one}\n" for one in entries))
        return tmp_path / "rules.toml"

    for name, value in {"DUTY_URL": URL, "PAGER_URL": PagerDuty.url, "BAD_URL": f"nosuch://{SECRET}"}.items():
        monkeypatch.setenv(name, value)
    return write


def test_entries_and_flags_give_one_subscription_for_each_url(rules, tmp_path):
    (tmp_path / "secret").write_text(f"{URL}/chief\n")
    path = rules(
        DUTY + 'severity = "critical"\ntroubles = false',
        'name = "volcano"\nurl_env = "DUTY_URL"\nzones = ["caldera"]\ndigest = "7:30 Europe/Rome"',
        'name = "chief"\nurl_file = "secret"\nzones = "caldera"\ndigest = false\npictures = false',
        'name = "pager"\nurl_env = "PAGER_URL"',
    )
    found = gather([f"{URL}/all"], path, DigestHour(time(8)))
    volcano = Interest("info", ("caldera",))
    assert [(one.destination.name, one.interests, one.zones, one.digest, one.pictures) for one in found] == [
        (
            "destination 'duty' (JSON)",
            (Interest("critical", (), False), volcano),
            (),
            (time(7, 30), "Europe/Rome"),
            True,
        ),
        ("destination 'chief' (JSON)", (volcano,), ("caldera",), None, False),
        ("destination 'pager' (Pager Duty)", (Interest(),), (), None, True),
        ("destination 1 (JSON)", (Interest(),), (), (time(8), None), True),
    ]


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        (f'name = "duty"\nurl = "{URL}"', "('duty'): a URL holds secrets"),
        (f'name = "duty"\nurl_env = "{URL}"', "a URL holds secrets"),
        (f'name = "duty"\nurl_file = "{URL}"', "a URL holds secrets"),
        (DUTY + f'zones = ["{URL}"]', "a URL holds secrets"),
        (f'name = "{URL}"', "destination 1: a URL holds secrets"),
        (f'name = "duty"\nto = "{URL}"', "'to' is not a known key"),
        (DUTY + 'zone = "caldera"', "did you mean 'zones'?"),
        (DUTY + 'zones = ["calder"]', "no zone is named 'calder'; did you mean 'caldera'?"),
        (DUTY + 'severity = "high"', "severity 'high' is not known"),
        (DUTY + 'digest = "8am"', "digest: it must be an hour"),
        (DUTY + 'digest = "08:00 Europe"', "'Europe' is not a time zone"),
        (DUTY + 'troubles = "no"', "troubles: it must be true or false"),
        (f"{DUTY}[[destination]]\n{DUTY}", "destination 2 ('duty'): an earlier entry has the same name"),
        ('url_env = "DUTY_URL"', "it needs a name"),
        ('name = "duty"', "either url_env or url_file"),
        ('name = "duty"\nurl_env = "$DUTY_URL"', "the bare name of a variable"),
        ('name = "duty"\nurl_env = "UNSET_URL"', "('duty'): the variable UNSET_URL is not set"),
        ('name = "duty"\nurl_env = "BAD_URL"', "('duty'): its secret is not a URL that Apprise can use"),
        ('name = "duty"\nurl_file = "absent"', "absent cannot be read: no such file"),
        ('name = "duty"\nurl_env = "PAGER_URL"\ndigest = "08:00"', "would open an incident"),
    ],
)
def test_a_bad_entry_is_named_with_its_cause_and_no_secret(start, rules, capsys, entry, cause):
    assert cli.main(["notify", "--test", "--rules", str(rules(entry))]) == 1
    error = capsys.readouterr().err
    assert "rules.toml: destination " in error
    assert cause in error
    assert SECRET not in error


def test_the_file_can_be_named_by_its_variable(start, rules, monkeypatch):
    hook = start(Webhook())
    monkeypatch.setenv("DUTY_URL", hook.url)
    monkeypatch.setenv("STSCORE_RULES", str(rules(DUTY + 'severity = "critical"')))
    assert (cli.main(["notify", "--test"]), hook.titles) == (0, ["Test message"])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], "--to URL"),
        ([URL], "--to URL"),
        (["--to", f"nosuch://{SECRET}"], "destination 1 is not a URL"),
        (["--to", URL, "--max-age", "2"], "a number and a unit"),
        (["--to", URL, "--page-url", "etna"], "--page-url"),
        (["--to", URL, "--digest", "25:00"], "--digest: it must be an hour"),
        (["--to", URL, "--http", "health"], "--http"),
        (["--to", URL, "--ping", f"ftp://127.0.0.1/{SECRET}"], "--ping must be a URL"),
    ],
)
def test_a_wrong_call_names_its_cause_and_no_secret(capsys, flags, cause):
    assert cli.main(["notify", *flags, *["--test"] * ("--ping" not in flags)]) == 2
    error = capsys.readouterr().err
    assert cause in error
    assert SECRET not in error
