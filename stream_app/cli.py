"""The `stscore` command. Only the chosen command's module is imported, so that start-up is quick."""

import argparse
import importlib
import os
import re
import shlex
import sys
from collections.abc import Sequence

from detector.errors import StscoreError, UsageError

COMMANDS = {
    "fetch": "download a catalog from an FDSN event service",
    "events": "print a catalog's events as stscore reads them, in time order",
    "fit": "learn normal activity from a catalog and write a model",
    "replay": "print the alerts that the service would publish for a catalog",
    "evaluate": "add simulated changes to a catalog and report how many are found",
    "worker": "run a monitor: read events, store alarms and publish alerts",
    "produce": "send events to a monitor from files or a live source",
    "alarms": "list or export the stored alarms",
    "notify": "send notifications by e-mail, chat, push or webhook",
    "ack": "acknowledge an alarm's notifications",
    "note": "add a note to a notification, without acknowledging it",
    "handover": "list the notifications of a period, with what was done about each",
    "serve": "serve the web page that shows a monitor's alarms",
    "migrate": "upgrade the database, or replace a monitor's model",
    "rebuild": "recompute the alarms from the stored events, including late ones",
    "demo": "try stscore on a simulated stream and write a report",
}


class _ShowVersion(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print("stscore", version("stscore"))
        parser.exit()


def _join_negative_values(words: Sequence[str]) -> list[str]:
    """Join a flag to its negative value, since argparse would read `-121,32,-114,37` as another flag."""
    joined: list[str] = []
    for word in words:
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and re.match(r"-\.?\d", word):
            joined[-1] += "=" + word
        else:
            joined.append(word)
    return joined


def _with_source(words: Sequence[str]) -> Sequence[str]:
    """Give a bare `stscore produce` the options in STSCORE_SOURCE, split as by a shell but not expanded."""
    if list(words) != ["produce"]:
        return words
    try:
        return [*words, *shlex.split(os.environ.get("STSCORE_SOURCE", ""))]
    except ValueError as error:
        raise UsageError(f"STSCORE_SOURCE cannot be split into options: {str(error).lower()}") from None


def _parse(words: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="stscore", description="Says when and where a stream of earthquakes or other incidents changed."
    )
    parser.add_argument("--version", action=_ShowVersion, nargs=0, help="print the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if words[:1] == [name]:
            module = importlib.import_module(f"stream_app.commands.{name}")
            module.configure(command)
            command.set_defaults(run=module.run)
    return parser.parse_args(words)


def main(argv: Sequence[str] | None = None) -> int:
    try:
        args = _parse(_join_negative_values(_with_source(sys.argv[1:] if argv is None else argv)))
        status = args.run(args) or 0
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        # The program that reads our output, such as `head`, has closed the pipe.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (StscoreError, OSError) as error:
        sys.stderr.write(f"stscore: {error}\n")  # one write, since other threads may be logging
        return 2 if isinstance(error, UsageError) else 1
    except MemoryError:
        print("stscore: out of memory: give it fewer events, or more memory", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
