"""What versioning adds to a step, beside `git status` on the same tree of 2 KB files."""

import json
import os
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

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

    jobs = {"git_status": status, "declared_edit": lambda: step("0/0/0.py"), "shell_step": step}
    rounds = [{name: seconds(job) for name, job in jobs.items()} for _ in range(ROUNDS)]
    medians = {name: statistics.median(each[name] for each in rounds) for name in jobs}
    medians |= {"first_snapshot": first, "after_a_restart": restart}
    return {"files": files} | {f"{name}_s": round(value, 3) for name, value in medians.items()}


if __name__ == "__main__":
    for files in (20_000, 200_000):
        with tempfile.TemporaryDirectory() as folder:
            print(json.dumps(measure(Path(folder), files)), flush=True)
