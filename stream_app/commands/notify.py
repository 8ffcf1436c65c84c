"""`stscore notify`: send each notification to people."""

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
        help="where to send, as Apprise URLs like ntfy://HOST/TOPIC (or STSCORE_NOTIFY_TO, which keeps "
        "them out of the process list)",
    )
    add(
        "--rules",
        metavar="FILE",
        default=os.environ.get("STSCORE_RULES"),
        help="a rules file, whose [[destination]] entries route notifications by severity and zone (or "
        "STSCORE_RULES)",
    )
    add(
        "--digest",
        metavar="HH:MM",
        default=os.environ.get("STSCORE_NOTIFY_DIGEST"),
        help="send a daily digest at this time, like 08:00 in the model's time zone, or '08:00 "
        "Europe/Rome' (or STSCORE_NOTIFY_DIGEST)",
    )
    add(
        "--max-age",
        metavar="DURATION",
        default=os.environ.get("STSCORE_NOTIFY_MAX_AGE"),
        help="skip notifications older than this, like 2d (or STSCORE_NOTIFY_MAX_AGE; default: skip none)",
    )
    add(
        "--page-url",
        metavar="URL",
        default=os.environ.get("STSCORE_PAGE_URL") or "http://127.0.0.1:8080/",
        help="the address of `stscore serve`, for the links in messages (or STSCORE_PAGE_URL; default "
        "http://127.0.0.1:8080/)",
    )
    add(
        "--http",
        metavar="[HOST:]PORT",
        help="serve /health and /metrics at this address; HOST defaults to 127.0.0.1",
    )
    add(
        "--ping",
        metavar="URL",
        default=os.environ.get("STSCORE_NOTIFY_PING"),
        help="request this URL every minute while messages can be delivered, as a dead man's switch (or "
        "STSCORE_NOTIFY_PING, which keeps it out of the process list)",
    )
    add("--test", action="store_true", help="send a sample message to each destination, then exit")
    add("stray", nargs="*", help=argparse.SUPPRESS)  # or argparse's error would print a secret URL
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
