import socket

import pytest


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    """The vendors' libraries talk to instruments. Here, none may open a connection."""

    def refuse(*arguments):
        pytest.fail(f"a connection was attempted: {arguments[1:]}")

    for method in ("connect", "connect_ex", "sendto"):
        monkeypatch.setattr(socket.socket, method, refuse)
