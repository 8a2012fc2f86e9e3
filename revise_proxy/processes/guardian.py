"""Resume paused processes when the proxy cannot, because it was killed or it hangs.

As a script, this reads process ids until its input closes or its time is up, and then resumes
them. The proxy's death closes that input, even after `kill -9`.
"""

import math
import signal
import subprocess
import sys
from collections.abc import Iterable
from contextlib import suppress

import psutil


class Guardian:
    """The proxy's end: one guardian process, for one pause."""

    def __init__(self, seconds: float) -> None:
        command = [sys.executable, "-P", __file__, str(math.ceil(seconds))]
        # In a session of its own, so that a signal to the proxy's group does not reach it.
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, bufsize=0, start_new_session=True
        )

    @property
    def has_gone(self) -> bool:
        """If so, it has resumed them."""
        return self._process.poll() is not None

    def cover(self, pids: Iterable[int]) -> None:
        """Call this before they are paused."""
        assert self._process.stdin is not None
        with suppress(BrokenPipeError):  # It has just gone, and the next pause replaces it.
            self._process.stdin.writelines(b"%d\n" % pid for pid in pids)

    def dismiss(self) -> None:
        """Call this once they have been resumed."""
        with self._process:
            self._process.kill()


def _guard(seconds: int) -> None:
    for number in signal.SIGALRM, signal.SIGTERM:
        signal.signal(number, lambda *_: sys.exit())
    signal.alarm(seconds)
    paused = []
    try:
        for line in sys.stdin:
            with suppress(psutil.Error):
                paused.append(psutil.Process(int(line)))
    finally:
        for process in reversed(paused):
            with suppress(psutil.Error):
                process.resume()


if __name__ == "__main__":
    _guard(int(sys.argv[1]))
