from contextlib import ExitStack
from urllib.parse import urlsplit

import pytest
from apprise import URLBase
from requests.adapters import HTTPAdapter

pytest.register_assert_rewrite("tests.notify.stand_ins")


@pytest.fixture
def start(monkeypatch, tmp_path):
    """Starts a stand-in. Requests for its real host then go to it, and none goes beyond loopback."""
    ports, send = {}, HTTPAdapter.send

    def redirected(adapter, request, **options):
        address = urlsplit(request.url)
        if address.hostname != "127.0.0.1":
            assert address.scheme == "https"
            request.url = address._replace(
                scheme="http", netloc=f"127.0.0.1:{ports[address.hostname]}"
            ).geturl()
        return send(adapter, request, **options | {"proxies": {}})

    def enter(service):
        if getattr(service, "host", None):
            ports[service.host] = service.server_port
        return stack.enter_context(service)

    monkeypatch.setattr(HTTPAdapter, "send", redirected)
    monkeypatch.setattr(URLBase, "throttle", lambda *_, **__: None)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    with ExitStack() as stack:
        yield enter
