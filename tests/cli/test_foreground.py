"""The terminal, after `run` has had to end its agent."""

import os
import pty
import termios
import tty

import pytest

from revise_proxy.cli import foreground


@pytest.mark.parametrize("left_raw", [True, False])
def test_an_error_is_shown_on_a_plain_terminal(monkeypatch, left_raw):
    window, screen = pty.openpty()
    monkeypatch.setattr(foreground, "_SCREEN", screen)
    monkeypatch.setattr(foreground, "_has_the_keyboard", lambda: True)

    def fail():
        if left_raw:
            tty.setraw(screen)
        raise RuntimeError

    with pytest.raises(RuntimeError), foreground.terminal_restored_on_error():
        fail()
    assert termios.tcgetattr(screen)[tty.LFLAG] & termios.ECHO
    os.write(screen, b"Error")
    shown = b""
    while not shown.endswith(b"Error"):
        shown += os.read(window, 1024)
    assert (b"\x1b[?1049l" in shown) is left_raw
    os.close(window)
    os.close(screen)
