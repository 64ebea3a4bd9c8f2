import socket
from dataclasses import replace

import pytest

from spinfilter.model.devices import DEVICES


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    """The vendors' libraries talk to instruments. Here, none may open a connection."""

    def refuse(*arguments):
        pytest.fail(f"a connection was attempted: {arguments[1:]}")

    for method in ("connect", "connect_ex", "sendto"):
        monkeypatch.setattr(socket.socket, method, refuse)


@pytest.fixture(autouse=True)
def round_clock(request, monkeypatch):
    """Tests of all formats have times of whole ns, so their QICK board runs at 500 MHz."""
    if getattr(request.node, "callspec", None) and request.node.callspec.params.get("to") == "qick":
        monkeypatch.setitem(DEVICES, "qick", replace(DEVICES["qick"], grid=2e-9))
