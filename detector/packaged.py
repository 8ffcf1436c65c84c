"""Files that other distributions install."""

from importlib.metadata import PackageNotFoundError, distribution
from pathlib import Path

from detector.errors import StscoreError


def packaged(name: str, path: str) -> Path:
    """The path of a file in an installed distribution, found without importing it."""
    try:
        found = Path(str(distribution(name).locate_file(path)))
    except PackageNotFoundError:
        raise StscoreError(f"stscore needs the package {name}: pip install {name}") from None
    if not found.exists():
        raise StscoreError(f"stscore needs {path}, which this version of {name} lacks: reinstall stscore")
    return found
