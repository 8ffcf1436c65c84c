from pathlib import Path

import pytest

from stream_app import catalogs

SHARED = Path(__file__).parents[3] / "shared"


@pytest.fixture
def shared():
    if not (SHARED / "formats").is_dir():
        pytest.skip("the agencies' files are not part of the project and are absent from ../shared")
    return SHARED


@pytest.fixture
def write(tmp_path):
    def write(content, name="catalog"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(write):
    return lambda content, **options: catalogs.read(write(content), **options)
