"""One JSON record for each job, in a file for each experiment."""

import json
import os
import platform
from contextlib import contextmanager
from pathlib import Path

FOLDER = Path(os.environ.get("REVISE_BENCH_DIR") or Path(__file__).parents[2] / ".bench")
MACHINE = f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"


@contextmanager
def recording(experiment):
    """Gives `record(**fields)`. The experiment's earlier records are replaced."""
    FOLDER.mkdir(parents=True, exist_ok=True)
    with (FOLDER / f"{experiment}.jsonl").open("w") as file:

        def record(**fields):
            print(json.dumps(fields | {"machine": MACHINE}), file=file, flush=True)

        yield record


def read(experiment):
    file = FOLDER / f"{experiment}.jsonl"
    return [json.loads(line) for line in file.read_text().splitlines()] if file.exists() else []


def rotated(items, turns):
    """So that none is always first, or always after the same one."""
    items = list(items)
    cut = turns % len(items)
    return items[cut:] + items[:cut]
