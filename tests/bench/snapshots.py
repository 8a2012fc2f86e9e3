"""What versioning adds to a step, beside `git status` on the same tree of 2 KB files.

Arguments, if any, are the numbers of files.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.bench.records import recording
from tests.support.tree import Tree

ROUNDS = 15


def seconds(action):
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def measure(folder, files):
    tree = Tree(folder)
    for number in range(files):
        file = tree / f"{number // 2000}/{number // 20 % 100}/{number}.py"
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(os.urandom(1000).hex().encode())
    tree.run("git init -q; git -c core.bigFileThreshold=1 add .; git -c gc.auto=0 commit -qm begin")
    tree.run("sync; sleep 3; git status")  # so that neither side takes the files for just written
    tree.restart()
    first = seconds(tree.workspace.prepare)
    tree.restart()
    restart = seconds(tree.workspace.prepare)

    def step(*paths):
        text = os.urandom(1000).hex()
        with tree.stepping(*paths, content=text) as made:
            (tree / "0/0/0.py").write_text(text)
        assert made["count"] == 1

    def status():
        subprocess.run(["git", "status"], cwd=tree.root, check=True, stdout=subprocess.DEVNULL)

    jobs = {"git status": status, "a declared edit": lambda: step("0/0/0.py"), "a shell step": step}
    rounds = [{name: seconds(job) for name, job in jobs.items()} for _ in range(ROUNDS)]
    rounds[0] |= {"the first snapshot": first, "the same after a restart": restart}
    tree.workspace.scanners.main.manifest.watcher.close()
    for times in rounds:
        times["the same without file events"] = seconds(step)
    return rounds


if __name__ == "__main__":
    with recording("snapshots") as record:
        for files in map(int, sys.argv[1:] or (20_000, 200_000)):
            with tempfile.TemporaryDirectory() as folder:
                for number, times in enumerate(measure(Path(folder), files)):
                    for name, value in times.items():
                        record(round=number, case=f"{files:,} files, s", of=name, value=value)
