"""Where a relative path starts when the user types it in a subfolder of the project."""

import os
from pathlib import Path


def start_of(path: str, current: Path, top: Path) -> Path:
    """The current folder, unless only the top folder has the path, as when a receipt is quoted."""
    first = path.partition("/")[0]
    only_at_top = os.path.lexists(top / first) and not os.path.lexists(current / first)
    return top if only_at_top else current
