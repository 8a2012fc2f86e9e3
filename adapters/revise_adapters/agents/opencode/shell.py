"""A shell for OpenCode's commands that exits when the proxy ends a command.

If its shell dies of a signal, OpenCode waits out the tool's whole time limit, and loses the output.
"""

import shlex
import shutil
import sys
from collections.abc import Mapping
from pathlib import Path

_REFUSED = ("fish", "nu")  # OpenCode runs no command in these


def lasting_shell(configured: str | None, env: Mapping[str, str], scratch: Path) -> Path:
    """A script round the shell that OpenCode would choose. OpenCode goes by its name, too."""
    usual = "/bin/zsh" if sys.platform == "darwin" else "bash"
    choices = (name for name in (configured, env.get("SHELL"), usual) if name)
    found = (shutil.which(name) for name in choices if Path(name).name not in _REFUSED)
    real = next(filter(None, found), "/bin/sh")
    script = scratch / Path(real).name
    script.write_text(f'#!/bin/sh\ntrap : TERM INT\n{shlex.quote(real)} "$@"\n')
    script.chmod(0o700)
    return script
