"""python -m deploy.local start|stop|install"""

import argparse
import shutil
import sys
from pathlib import Path

from deploy.local.install import ServiceError, kafka_jars, postgres_programs
from deploy.local.servers import Kafka, Postgis, scratch_folder


def install() -> None:
    kafka_jars()
    postgres_programs()


def start(link: Path) -> None:
    install()
    if not link.exists():
        link.parent.mkdir(parents=True, exist_ok=True)
        link.unlink(missing_ok=True)
        link.symlink_to(scratch_folder())
    kafka, postgis = Kafka(link.resolve() / "kafka"), Postgis(link.resolve() / "postgis")
    postgis.start()
    kafka.start()
    print(f"export STSCORE_BROKER={kafka.address()}")
    print(f"export STSCORE_DATABASE_URL={postgis.url}")


def stop(link: Path) -> None:
    if link.exists():
        Kafka(link.resolve() / "kafka").stop(crash=True)
        Postgis(link.resolve() / "postgis").stop(crash=True)
        shutil.rmtree(link.resolve())
    link.unlink(missing_ok=True)


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="python -m deploy.local",
        description="Runs a throw-away Apache Kafka and PostGIS on loopback. `stop` deletes their data.",
    )
    parser.add_argument("action", choices=["start", "stop", "install"])
    action = parser.parse_args().action
    link = Path(__file__).parents[2] / ".services/current"
    try:
        if action == "install":
            install()
        else:
            (start if action == "start" else stop)(link)
    except ServiceError as error:
        print(error, file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
