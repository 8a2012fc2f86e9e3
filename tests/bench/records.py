"""One JSON record for each job, in a file for each experiment."""

import json
import os
import platform
import subprocess
from contextlib import contextmanager
from pathlib import Path

FOLDER = Path(os.environ.get("REVISE_BENCH_DIR") or Path(__file__).parents[2] / ".bench")
MACHINE = f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"


@contextmanager
def recording(experiment):
    """Gives `record(**fields)`. These replace the earlier records only once all have been made."""
    FOLDER.mkdir(parents=True, exist_ok=True)
    origin = {"machine": MACHINE, "commit": subprocess.getoutput("git describe --always --dirty")}
    with (unfinished := FOLDER / f"{experiment}.unfinished").open("w") as file:

        def record(**fields):
            print(json.dumps(fields | origin), file=file, flush=True)

        yield record
    unfinished.replace(FOLDER / f"{experiment}.jsonl")


def read(experiment):
    file = FOLDER / f"{experiment}.jsonl"
    return [json.loads(line) for line in file.read_text().splitlines()] if file.exists() else []


def rotated(items, turns):
    """So that none is always first."""
    items = list(items)
    cut = turns % len(items)
    return items[cut:] + items[:cut]
