"""`stscore notify`: a message to people for each alert that is news."""

import argparse
import os
import re
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING

from detector.errors import UsageError
from detector.units import parse_duration
from stream_app import settings

if TYPE_CHECKING:
    from stream_app.notify.destination import Destination
    from stream_app.notify.letters import Letter


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--to",
        metavar="URL",
        nargs="+",
        action="extend",
        help="Apprise URLs, like ntfy://HOST/TOPIC. STSCORE_NOTIFY_TO hides them from other users",
    )
    add(
        "--rules",
        metavar="FILE",
        default=os.environ.get("STSCORE_RULES"),
        help="the rules file, whose [[destination]] entries choose by severity and zone (or STSCORE_RULES)",
    )
    add(
        "--digest",
        metavar="HH:MM",
        default=os.environ.get("STSCORE_NOTIFY_DIGEST"),
        help="send a daily digest at this hour, by the model's time zone or like '08:00 Europe/Rome' "
        "(or STSCORE_NOTIFY_DIGEST)",
    )
    add(
        "--max-age",
        metavar="DURATION",
        default=os.environ.get("STSCORE_NOTIFY_MAX_AGE"),
        help="skip alerts whose time is older, like 2d (or STSCORE_NOTIFY_MAX_AGE); by default none is",
    )
    add(
        "--page-url",
        metavar="URL",
        default=os.environ.get("STSCORE_PAGE_URL") or "http://127.0.0.1:8080/",
        help="where readers find `stscore serve` (or STSCORE_PAGE_URL; default http://127.0.0.1:8080/)",
    )
    add("--http", metavar="[HOST:]PORT", help="serve /health and /metrics; HOST is 127.0.0.1 unless given")
    add(
        "--ping",
        metavar="URL",
        default=os.environ.get("STSCORE_NOTIFY_PING"),
        help="a dead man's switch, requested each minute while messages can be delivered. "
        "STSCORE_NOTIFY_PING hides it from other users",
    )
    add("--test", action="store_true", help="send a sample to each destination, and end")
    add("stray", nargs="*", help=argparse.SUPPRESS)  # argparse would print a URL that lacks its --to
    settings.add_options(parser)


def _send_samples(destinations: "list[Destination]", sample: "Letter") -> int:
    from stream_app.notify.destination import DeliveryFailed

    failures = [flaw for one in destinations for flaw in one.flaws]
    for recipient in (recipient for one in destinations for recipient in one.recipients):
        try:
            recipient.send(sample)
            print(f"Sent a sample to {recipient.name}.", file=sys.stderr)
        except DeliveryFailed as failure:
            failures.append(str(failure))
    for text in failures:
        print(f"stscore: {text}", file=sys.stderr)
    return 1 if failures else 0


def run(args: argparse.Namespace) -> int:
    from stream_app.monitoring import parse_address
    from stream_app.notify import subscriptions
    from stream_app.notify.letters import Letters

    given = settings.from_args(args)
    max_age = parse_duration(args.max_age) if args.max_age else None
    http = parse_address(args.http) if args.http else None
    if not re.fullmatch(r"https?://[^\s#]+", args.page_url):
        raise UsageError("--page-url must be like https://HOST/ or https://HOST/PATH/")
    try:
        digest = subscriptions.parse_digest(args.digest) if args.digest else None
    except UsageError as error:
        raise UsageError(f"--digest: {error}") from None
    urls = args.to or [os.environ.get("STSCORE_NOTIFY_TO", "")]
    chosen = subscriptions.gather(urls, Path(args.rules) if args.rules else None, digest)
    if args.stray or not chosen:
        raise UsageError(
            "name where to send, with --to URL..., STSCORE_NOTIFY_TO, or a [[destination]] in --rules FILE"
        )
    if digest and all(one.destination.has_incidents for one in chosen):
        print("No digest is sent: at PagerDuty it would open an incident.", file=sys.stderr)
    letters = Letters(given.monitor, args.page_url)
    if args.test:
        return _send_samples([one.destination for one in chosen], letters.sample(int(time.time())))
    from stream_app.notify import running

    running.run(given, chosen, letters, max_age, http, args.ping)
    return 0
