"""The example for LLMCompiler needs an environment of its own, and so is a live test."""

import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.mark.parametrize(
    ("name", "output"),
    [
        ("workflow", "Booked 2 nights.\nQuotes asked for: 1\n"),
        (
            "langgraph_app",
            "See the museums of Oslo, and stay in a hostel.\nSearches for sights: 1\n",
        ),
    ],
)
def test_an_example_prints_what_it_should(name, output):
    assert subprocess.check_output([sys.executable, EXAMPLES / f"{name}.py"], text=True) == output
