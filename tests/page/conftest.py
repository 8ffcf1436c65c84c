import pytest
from playwright.sync_api import expect

from tests.page import scene, tools

expect.set_options(timeout=30_000)


@pytest.fixture(scope="session")
def scene_on_postgis(new_database):
    url = new_database()
    scene.fill(url)
    scene.fill(url, monitor="neighbour")
    return url


@pytest.fixture(scope="session")
def scene_on_sqlite(tmp_path_factory):
    url = f"sqlite:///{tmp_path_factory.mktemp('scene') / 'stscore.db'}"
    scene.fill(url)
    scene.fill(url, monitor="neighbour")
    return url


@pytest.fixture(scope="session", params=["sqlite", "postgis"])
def scene_url(request):
    """The scene, beside a copy under another monitor that no answer may draw on. Only for reading."""
    return request.getfixturevalue(f"scene_on_{request.param}")


@pytest.fixture(scope="session")
def server_on_postgis(scene_on_postgis):
    with tools.Server(scene_on_postgis) as server:
        yield server


@pytest.fixture(scope="session")
def server_on_sqlite(scene_on_sqlite):
    with tools.Server(scene_on_sqlite) as server:
        yield server


# Playwright keeps an event loop running, which other modules' tests must not meet.
@pytest.fixture(scope="module")
def browser():
    with tools.chromium() as running:
        yield running


@pytest.fixture
def visit(browser):
    """Opens an address. The test fails on a script error, a refusal by the policy or a request elsewhere."""
    contexts, faults = [], []

    def open_page(address, may_fetch=(), **options):
        options = {"viewport": {"width": 1280, "height": 800}, "timezone_id": "Asia/Tokyo"} | options
        contexts.append(browser.new_context(**options))
        page, own = contexts[-1].new_page(), ("data:", address.split("#")[0], *may_fetch)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda note: "Content Security Policy" in note.text and faults.append(note.text))
        page.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
        page.goto(address)
        expect(page.locator("body")).to_have_attribute("aria-busy", "false")
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []
