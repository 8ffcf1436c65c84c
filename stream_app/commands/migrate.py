"""stscore migrate"""

import argparse
import sys

from stream_app import settings


def configure(parser: argparse.ArgumentParser) -> None:
    settings.add_options(parser, kafka=False)


def run(args: argparse.Namespace) -> None:
    from stream_app import store
    from stream_app.store import schema

    engine = store.connect(settings.from_args(args).database_url, create=True)
    before = schema.upgrade(engine)
    engine.dispose()
    outcome = "already has" if before == schema.HEAD else "now has"
    print(f"The database {store.describe(engine)} {outcome} schema {schema.HEAD}.", file=sys.stderr)
