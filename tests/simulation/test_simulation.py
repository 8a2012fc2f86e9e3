import ast
import os
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

from tests.simulation.checker import check
from tests.simulation.run import simulate
from tests.simulation.tally import tally

HERE = Path(__file__).parent
TRACES = """
from tests.simulation.run import simulate
print(*(simulate(seed).trace() for seed in range(40)))
"""


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(57165, id="a new task withdraws a message while its review runs"),
        pytest.param(74794, id="a cleared message frees a call that was not asked about"),
    ],
)
def test_an_ordering_too_rare_for_the_first_seeds(seed):
    assert not check(simulate(seed))


def test_the_promises_hold_and_the_rare_things_happen():
    counts = Counter()
    for seed in range(400):
        history = simulate(seed)
        assert not check(history), f"see `python -m tests.simulation --seed {seed}`"
        counts += tally(history)
    rare = {
        *("crash, before a write lands", "crash, after a write lands", "disk full", "caller left"),
        *("write, lost", "undo, answered", "review, lost", "doubt settled", "user's restore"),
        *("call refused as stale", "call refused as in_doubt", "built-in call started"),
        *("delegate", "receipt with a write beyond recall"),
        *("provisional message, cleared", "provisional message, upheld"),
        *("provisional message, withdrawn", "write committed after a withdrawal"),
        *("review with a flaw, unknown id", "review with a flaw, id twice"),
        "reply that ran on through a message, and was released",
    }
    assert rare - counts.keys() == set()


def test_a_seed_gives_the_same_run_in_another_process_with_other_hashes():
    here = " ".join(simulate(seed).trace() for seed in range(40))
    other_hashes = "2" if os.environ.get("PYTHONHASHSEED") == "1" else "1"
    there = subprocess.check_output(
        [sys.executable, "-c", TRACES],
        cwd=HERE.parents[1],
        env=os.environ | {"PYTHONHASHSEED": other_hashes},
        text=True,
    )
    assert there == f"{here}\n"


def test_the_checker_imports_nothing_of_the_proxy():
    shared = ("history", "tools", "words")
    own = tuple(f"tests.simulation.{name}" for name in ("checker", *shared))
    imported = set()
    for file in [*HERE.glob("checker/*.py"), *(HERE / f"{name}.py" for name in shared)]:
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom):
                imported.add(node.module or "")
            elif isinstance(node, ast.Import):
                imported.update(alias.name for alias in node.names)
    others = {name.partition(".")[0] for name in imported if not name.startswith(own)}
    assert others
    assert others <= sys.stdlib_module_names
