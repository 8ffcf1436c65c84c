"""Finds Kafka's jars and the programs of PostgreSQL, Prometheus and systemd, and installs what is missing."""

import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

POM = Path(__file__).with_name("pom.xml")
COPY_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"


class ServiceError(Exception):
    """A service could not be installed or started. The text says what to do."""


def run(*command: str | Path, **options: object) -> None:
    done = subprocess.run(command, text=True, capture_output=True, stdin=subprocess.DEVNULL, **options)  # type: ignore[call-overload]
    if done.returncode:
        raise ServiceError(f"{Path(command[0]).name} failed:\n{(done.stdout + done.stderr)[-2000:]}")


def _missing(what: str, *packages: str) -> ServiceError:
    return ServiceError(f"{what} is missing. On Debian or Ubuntu: sudo apt-get install {' '.join(packages)}")


def _apt_install(what: str, *packages: str) -> None:
    if not shutil.which("apt-get") or os.geteuid() != 0:
        raise _missing(what, *packages)
    print(f"Installing {' '.join(packages)}", file=sys.stderr)
    environment = os.environ | {"DEBIAN_FRONTEND": "noninteractive"}
    run("apt-get", "update", env=environment)
    run("apt-get", "install", "--yes", "--no-install-recommends", *packages, env=environment)


def _apt_unpack(package: str, folder: Path) -> None:
    """Unpack the package's programs. Installing it would start its server, now and at every boot."""
    if not shutil.which("apt-get"):
        raise _missing(package, package)
    print(f"Fetching {package} with apt", file=sys.stderr)
    if os.geteuid() == 0:
        run("apt-get", "update")
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        run("apt-get", "download", package, cwd=scratch)
        run("dpkg-deb", "--extract", *Path(scratch).glob("*.deb"), f"{scratch}/files")
        folder.mkdir(exist_ok=True)
        for program in Path(scratch, "files/usr/bin").iterdir():
            program.replace(folder / program.name)


def _cache() -> Path:
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "stscore"
    folder.mkdir(parents=True, exist_ok=True)
    return folder


@contextmanager
def _one_at_a_time() -> Iterator[None]:
    """Hold a file lock, since tests run in two processes and apt allows only one."""
    with (_cache() / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


@_one_at_a_time()
def kafka_jars() -> Path:
    """The folder of jars, which all checkouts of this user share."""
    if not shutil.which("java"):
        _apt_install("Java 17 or later", "default-jre-headless")
    jars = _cache() / f"kafka-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"
    if not jars.is_dir():
        if not shutil.which("mvn"):
            _apt_install("Maven, which fetches Apache Kafka,", "maven")
        print("Fetching Apache Kafka with Maven", file=sys.stderr)
        with tempfile.TemporaryDirectory(dir=_cache()) as scratch:
            run(
                "mvn",
                "--batch-mode",
                "--quiet",
                "--file",
                POM,
                COPY_JARS,
                f"-DoutputDirectory={scratch}/jars",
            )
            Path(scratch, "jars").rename(jars)
    return jars


def _find_postgis() -> Path | None:
    candidates = [
        (programs, Path("/usr/share/postgresql", programs.parent.name))
        for programs in sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
    ]
    if shutil.which("pg_config"):
        answer = subprocess.run(["pg_config", "--bindir", "--sharedir"], text=True, capture_output=True)
        if answer.returncode == 0:
            programs, shared = map(Path, answer.stdout.splitlines())
            candidates.append((programs, shared))
    for programs, shared in candidates:
        if (programs / "initdb").exists() and (shared / "extension/postgis.control").exists():
            return programs
    return None


@_one_at_a_time()
def postgres_programs() -> Path:
    """The folder with initdb and pg_ctl of a PostgreSQL that has PostGIS."""
    if not _find_postgis():
        _apt_install(
            "PostgreSQL with PostGIS", "postgresql", "postgresql-postgis", "postgresql-postgis-scripts"
        )
    programs = _find_postgis()
    if not programs:
        raise ServiceError("PostGIS was installed, but not for a PostgreSQL under /usr/lib/postgresql")
    return programs


@_one_at_a_time()
def prometheus_program(name: str) -> Path:
    """`prometheus` or `promtool`. Debian 12 has both in one package, and later releases have one for each."""
    if found := shutil.which(name):
        return Path(found)
    program = _cache() / "prometheus" / name
    for package in ("prometheus", name):
        if not program.exists():
            _apt_unpack(package, program.parent)
    return program


@_one_at_a_time()
def systemd_analyze() -> str:
    """Install the program if needed. A machine without it is not run by systemd, so that starts nothing."""
    if not shutil.which("systemd-analyze"):
        _apt_install("systemd-analyze", "systemd")
    return "systemd-analyze"
