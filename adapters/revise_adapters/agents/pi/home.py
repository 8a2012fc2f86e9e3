"""Where pi keeps its settings and its logs."""

import os
from pathlib import Path


def agent_folder(given: str | None = None) -> Path:
    return Path(given or os.environ.get("PI_CODING_AGENT_DIR") or "~/.pi/agent").expanduser()
