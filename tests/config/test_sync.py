"""macOS's way to force a file to disk, against a double of its `fcntl`."""

import fcntl
import os

import pytest

from revise_proxy.config.paths import sync


@pytest.mark.parametrize(("is_supported", "expected"), [(True, [51]), (False, [51, "fsync"])])
def test_a_full_sync_is_tried_first(monkeypatch, is_supported, expected):
    calls = []

    def control(_, command):
        calls.append(command)
        if not is_supported:
            raise OSError

    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    monkeypatch.setattr(os, "fsync", lambda _: calls.append("fsync"))
    sync(0)
    assert calls == expected
