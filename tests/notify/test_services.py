"""What each documented service is sent, and which of its failures are tried again."""

import base64
import re
import ssl
import subprocess

import pytest
from aiosmtpd.smtp import AuthResult

from deploy.local.servers import free_ports
from stream_app import cli
from stream_app.notify import destination
from stream_app.notify.destination import DeliveryFailed, DeliveryRefused, Destination, parse
from stream_app.notify.letters import Letters
from tests.notify.alerts import START, alert, shock
from tests.notify.stand_ins import SECRET, MailServer, Ntfy, PagerDuty, Slack, Teams, Twilio, Webhook

LETTERS = Letters("etna", "https://example.org/my_page/")
LINK = "https://example.org/my_page/#alarm=20190704-0ba8ad1b44&revision=31"
MARKUP = "<at>all</at> <!here> *a* _b_ [c](d) &lt;"
PICTURES = [("map.png", b"\x89PNG map"), ("time.png", b"\x89PNG time")]
SHOCK = LETTERS.of_alert(shock("20190704-0ba8ad1b44", 31, 7.1, rules=(MARKUP,))["properties"])
END = LETTERS.of_alert(alert("a", 2, "closed")["properties"])


def only(url):
    (recipient,) = Destination(url, 1).recipients
    return recipient


def outcomes(url, letter=SHOCK):
    found, causes = [], []
    for recipient in Destination(url, 1).recipients:
        try:
            found.append(recipient.send(letter))
        except DeliveryFailed as failure:
            found.append("refused" if isinstance(failure, DeliveryRefused) else "again")
            causes.append(str(failure))
    assert SECRET not in str(causes)
    return found


def test_an_email_has_the_text_as_it_is_and_both_pictures(start):
    server = start(MailServer())
    only(server.url).send(SHOCK, PICTURES)
    (mail,) = server.got
    assert mail["Subject"] == "[etna] M7.1 shock: 10 km NE of Ridgecrest, California"
    assert mail.get_body(["html"]) is None
    assert mail.get_body(["plain"]).get_content().splitlines()[1:] == [
        f"Reason: main_shock. Severity: critical. Rules: {MARKUP}. Monitor etna.",
        LINK,
    ]
    assert [(one.get_filename(), one.get_content()) for one in mail.iter_attachments()] == PICTURES


def test_each_address_gets_one_copy_and_fails_by_itself(start):
    server = start(MailServer())
    server.refusing = {"gone@example.org": "550 No such user", "busy@example.org": "450 Try later"}
    url = f"{server.url},gone@example.org,busy@example.org&cc=chief@example.org&bcc=log@example.org"
    assert outcomes(url) == [True, "refused", "again", True, True]
    assert server.envelopes == ["duty@example.org", "chief@example.org", "log@example.org"]


@pytest.mark.parametrize("mode", ["starttls", "ssl"])
@pytest.mark.filterwarnings("ignore:Session.login_data")
def test_a_password_goes_only_to_a_mail_server_whose_certificate_holds(start, tmp_path, monkeypatch, mode):
    key, certificate, logins = tmp_path / "key", tmp_path / "certificate", []
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=mail -addext"
    names = ["subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([*command.split(), *names], check=True, capture_output=True)
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(certificate, key)

    def sign_in(server, session, envelope, mechanism, login):
        logins.append(login.password.decode())
        return AuthResult(success=logins[-1] == SECRET, handled=False)

    tls = {"ssl_context": context, "auth_require_tls": False} if mode == "ssl" else {"tls_context": context}
    server = start(MailServer(authenticator=sign_in, **tls))
    url = server.url.replace("mailto://", f"mailtos://duty:{SECRET}@") + f"&mode={mode}"
    with pytest.raises(DeliveryFailed, match="certificate verify failed") as failure:
        only(url).send(SHOCK)
    assert (failure.type, logins) == (DeliveryFailed, [])
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    assert outcomes(url) + outcomes(url.replace(SECRET, "wrong")) == [True, "refused"]
    assert len(server.got) == 1


def test_slack_gets_no_markup_and_a_channel_that_is_gone_fails_alone(start):
    slack = start(Slack())
    assert outcomes(f"{slack.url}/%23duty/%23archived") == [True, "refused"]
    only(f"https://{slack.host}/services/T0123/B0123/{SECRET}").send(SHOCK, PICTURES)
    assert slack.got == [[SHOCK.title, f"{SHOCK.body}\n{LINK}"]] * 2


@pytest.mark.parametrize("unit", ["", "/cu/08"])
def test_teams_takes_the_url_that_it_gives_out_and_shows_a_link_and_plain_text(start, unit):
    teams = start(Teams(unit))
    parse([teams.url])[0].recipients[0].send(SHOCK._replace(title=MARKUP))
    ((title, body),) = teams.got
    *lines, link = body.split("\n\n")
    assert link == f"[Open in stscore]({LINK})"
    assert [re.sub(r"\\(.)", r"\1", one) for one in (title, *lines)] == [MARKUP, *SHOCK.body.splitlines()]
    assert lines[1].startswith("Reason: main_shock. ")
    assert title == r"\<at\>all\</at\> \<!here\> \*a\* \_b\_ [c]\(d) \&lt;"


def test_ntfy_rings_by_severity_and_once_for_a_letter(start):
    ntfy = start(Ntfy())
    recipient = only(f"{ntfy.url}/etna")
    recipient.send(SHOCK, PICTURES)
    for letter in (LETTERS.of_alert(alert("a")["properties"]), END, LETTERS.of_digest("Digest", "é" * 3000)):
        recipient.send(letter)
    for letter in (SHOCK, END):
        only(f"{ntfy.url}/etna?priority=high").send(letter)
    assert [one["priority"] for one in ntfy.got] == ["max", "high", "low", "low", "high", "low"]
    first = ntfy.got[0]
    assert (first["title"], first["click"], first["file"]) == (SHOCK.title, LINK, PICTURES[0][1])
    assert first["message"] == f"{SHOCK.body}\n{LINK}"


def test_a_topic_fails_by_its_http_status_and_not_by_ntfys_own_code(start):
    ntfy = start(Ntfy())
    ntfy.refusing = {"locked": 403, "busy": 429}
    assert outcomes(f"{ntfy.url}/locked/etna/busy") == ["refused", True, "again"]


def test_pictures_that_are_refused_do_not_take_the_text_with_them(start):
    hook, ntfy = start(Webhook()), start(Ntfy())
    only(hook.url).send(SHOCK, PICTURES)
    hook.takes_pictures = ntfy.takes_pictures = False
    assert all(only(url).send(SHOCK, PICTURES) for url in (hook.url, f"{ntfy.url}/etna"))
    files = [[(a["filename"], base64.b64decode(a["base64"])) for a in one["attachments"]] for one in hook.got]
    assert files == [PICTURES, []]
    assert [one["message"] for one in hook.got + ntfy.got] == [f"{SHOCK.body}\n{LINK}"] * 3


@pytest.mark.parametrize(
    ("status", "outcome"),
    [*((one, "refused") for one in (400, 401, 404, 410)), *((one, "again") for one in (408, 429, 500, 503))],
)
def test_an_outage_is_told_from_a_refusal(start, status, outcome):
    assert outcomes(start(Webhook(status)).url) == [outcome]


def test_a_server_that_is_down_is_an_outage(start):
    (port,) = free_ports(1)
    for url in (f"json://127.0.0.1:{port}/{SECRET}", f"mailto://127.0.0.1:{port}?from=a@example.org"):
        with pytest.raises(DeliveryFailed, match="Connection refused") as failure:
            only(url).send(SHOCK)
        assert failure.type is DeliveryFailed


def test_pagerduty_gets_one_line_a_link_and_no_digest(start):
    pager = start(PagerDuty())
    assert outcomes(pager.url, SHOCK._replace(triggers="etna/alarm/a")) == [True]
    assert outcomes(pager.url, LETTERS.of_digest("Daily digest", "Nothing notified.")) == [False]
    (event,) = pager.got
    assert event["payload"]["summary"].startswith("[etna] 10 km NE of Ridgecrest, California: M7.1 ")
    assert (event["payload"]["severity"], event["links"]) == ("critical", [{"href": LINK}])


def test_a_bad_number_fails_alone(start):
    twilio = start(Twilio())
    assert outcomes(f"{twilio.url}/15005550010/15005550011") == ["refused", True]
    assert [number for number, _ in twilio.got] == ["+15005550011"]


SURGE = "surge since 5 Jul 2019 20:19 PDT, 1,695 events in 2 hours where 0.3 were expected, up to M5.4."
CORRECTION = alert("a", 5, "updated", reason="corrected", shock=(START, 6.8))["properties"]


@pytest.mark.parametrize(
    ("properties", "kept"),
    [
        ({}, ["[etna] 10 km NE of Ridgecrest, California: M7.1 shock, "]),
        (
            {"summary": "Bárðarbunga, Þingeyjarsveit: M7.1 shock."},
            ["Bardarbunga, Th", "M7.1 shock. https://"],
        ),
        (
            {"summary": f"18 km N of {'Long ' * 9}Town, {'Far ' * 9}: {SURGE}"},
            ["18 km N", "1,695 events", "M5.4"],
        ),
        ({"rules": ["Этна `red`"]}, ["Etna 'red'. 10 km NE of Ridgecrest", "M7.1 shock"]),
        ({"rules": [f"{n}{'[]' * 29}" for n in range(5)]}, ["Ridgecrest", "M7.1 shock"]),
        (CORRECTION, ["Correction", "Ridgecrest", "M6.8 shock", "withdrawn"]),
    ],
)
def test_a_text_message_is_one_segment_and_keeps_the_news(start, properties, kept):
    twilio = start(Twilio())
    only(f"{twilio.url}/15005550011").send(LETTERS.of_alert(shock("a", 1, 7.1)["properties"] | properties))
    ((_, text),) = twilio.got
    assert [words for words in kept if words not in text] == [], text


def test_a_text_message_keeps_the_rule_that_a_shock_also_trips(start):
    twilio, name = start(Twilio()), "Red light: stop the injection"
    only(f"{twilio.url}/15005550011").send(LETTERS.of_alert(shock("a", 9, 7.1, rules=(name,))["properties"]))
    assert re.match(f"{name}. 10 km NE of Ridgecrest.*: M7.1 shock, ", twilio.got[0][1])


def test_recipients_that_cannot_be_divided_get_no_message_twice(start, monkeypatch):
    monkeypatch.setattr(destination, "_RECIPIENT_LISTS", ())
    monkeypatch.setattr(destination, "SHARED_RETRY_SECONDS", 0)
    ntfy = start(Ntfy())
    ntfy.refusing = {"busy": 503}
    assert outcomes(f"{ntfy.url}/etna/busy?wait=0") == ["refused"]
    assert (len(ntfy.got), ntfy.tries) == (1, 2 + destination.SHARED_RETRIES)


def test_a_sample_goes_to_each_service_and_a_failure_is_named(start, capsys):
    services = [start(kind()) for kind in (Webhook, MailServer, Slack, Teams, PagerDuty, Ntfy, Twilio)]
    urls = [one.url for one in services[:-2]] + [
        f"{services[-2].url}/etna",
        f"{services[-1].url}/15005550011",
    ]
    assert cli.main(["notify", "--test", "--to", *urls]) == 0
    assert [len(one.got) for one in services] == [1] * 7
    hook, mail, dead = *services[:2], start(Webhook(403))
    assert hook.got[0]["title"] == mail.got[0]["Subject"] == "[stscore] Test message"
    assert cli.main(["notify", "--test", "--to", dead.url, "--to", hook.url]) == 1
    assert len(hook.got) == 2
    assert "destination 1 (JSON) failed" in capsys.readouterr().err


def test_a_recipient_that_apprise_leaves_out_is_named(start, capsys):
    twilio = start(Twilio())
    assert cli.main(["notify", "--test", "--to", f"{twilio.url}/15005550011/112"]) == 1
    assert "destination 1 (Twilio): Dropped invalid phone" in capsys.readouterr().err
    assert len(twilio.got) == 1


def test_commas_inside_a_url_do_not_split_it():
    mail = "mailto://127.0.0.1?from=a@example.org&to=b@example.org,c@example.org"
    assert [one.name for one in parse([f"{mail},json://127.0.0.1/a", mail])] == [
        "destination 1 (E-Mail)",
        "destination 2 (JSON)",
    ]
