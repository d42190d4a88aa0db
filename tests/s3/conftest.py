"""Fixtures for tests against a real Ceph gateway. They take the build from $YORE."""

import contextlib
import os
import uuid
from pathlib import Path

import pytest

from gateway import Gateway, Place
from proxy import Proxy

BUCKET = "yore-tests"


@pytest.fixture(scope="session")
def build():
    return Path(os.environ.get("YORE", Path(__file__).resolve().parents[2] / "build/yore")).parent


@pytest.fixture(scope="session")
def gateway(tmp_path_factory):
    """Ceph, running. `gateway.environment` leads yore straight to it."""
    with Gateway(tmp_path_factory.mktemp("ceph")) as ceph:
        status, body = ceph.start().request("PUT", f"/{BUCKET}")
        assert status == 200, body
        yield ceph


@pytest.fixture(autouse=True)
def only_loopback(monkeypatch):
    """Keeps the user's own credentials, servers and proxies out of every test."""
    for name in list(os.environ):
        if name.startswith("AWS_") or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)


@pytest.fixture
def place(gateway):
    """An unused prefix on the gateway; `place.url` is its s3:// URL."""
    return Place(gateway, BUCKET, uuid.uuid4().hex)


@pytest.fixture
def new_proxy(gateway):
    """Makes proxies, such as one for each machine. Given a certificate, a proxy speaks TLS."""
    with contextlib.ExitStack() as proxies:
        yield lambda certificate=None: proxies.enter_context(Proxy(gateway, certificate))


@pytest.fixture
def proxy(new_proxy):
    """`proxy.environment` leads yore to the gateway through it."""
    return new_proxy()
