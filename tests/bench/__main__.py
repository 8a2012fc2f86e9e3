"""Run the benchmarks, each in a process of its own, and then report. See docs/benchmarks.md."""

import argparse
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from tests.bench import report
from tests.live.parts import part
from tests.live.sglang import running_sglang

ROOT = Path(__file__).parents[2]
PAPER = ("graph", "plans", "repositories", "provenance", "serving", "coding_turn")
OVERHEAD = (
    *("mcp_calls", "model_hop", "history", "abort", "core"),
    *("long_session", "views", "graph_loop"),
)
WITH_AGENTS = ("enter_to_request", "enter_to_last_write", "time_to_prompt")
MODULES = (
    {name: f"paper.{name}" for name in PAPER}
    | {name: f"overhead.{name}" for name in OVERHEAD}
    | {"applications": "applications.measure"}
    | {name: name for name in (*WITH_AGENTS, "snapshots", "startup", "audit")}
)


def command(name, given, own_server):
    python, arguments = [sys.executable], []
    if name in WITH_AGENTS:
        python += [ROOT / "tests" / "live" / "agents" / "isolated.py", sys.executable]
    if name == "plans":
        python = [part("llmcompiler") / "bin" / "python"]
    if name in ("graph", "plans"):
        arguments = given or ["m", own_server().url]
    if name == "serving":
        arguments = given
    return [*python, "-m", f"tests.bench.{MODULES[name]}", *arguments]


def run(name, given):
    env = os.environ | {"PYTHONPATH": f"{ROOT}{os.pathsep}{ROOT / 'adapters'}"}
    with ExitStack() as stack:  # SGLang must not run beside the next benchmark

        def own_server():
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            return stack.enter_context(running_sglang(folder))

        print(f"running {name}", file=sys.stderr, flush=True)
        subprocess.run(command(name, given, own_server), cwd=ROOT, env=env, check=True)


def main():
    parser = argparse.ArgumentParser("python -m tests.bench", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(MODULES)}; or `report` for none")
    parser.add_argument("--replicas", nargs="+", default=[], metavar="URL", help="your own SGLang")
    parser.add_argument("--model", default="default", help="the model's name on those replicas")
    options = parser.parse_args()
    if unknown := set(options.names) - {*MODULES, "report"}:
        parser.error(f"there is no benchmark {min(unknown)!r}; choose from {', '.join(MODULES)}")
    for name in options.names or MODULES:
        if name != "report":
            run(name, [options.model, *options.replicas] if options.replicas else [])
    print(report.write())


main()
