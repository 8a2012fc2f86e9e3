"""The GitHub Actions workflow, as `actionlint` sees it. It has not been run on GitHub."""

import subprocess
from pathlib import Path

from tests.live.parts import part

WORKFLOW = Path(__file__).parents[2] / ".github" / "workflows" / "ci.yml"


def complaints(text):
    command = [part("actionlint") / "env" / "bin" / "actionlint", "-"]
    done = subprocess.run(command, input=text, capture_output=True, text=True)
    return done.stdout + done.stderr


def test_the_workflow_is_valid_and_a_misspelt_one_is_not():
    text = WORKFLOW.read_text()
    assert complaints(text) == ""
    assert "pyhton" in complaints(text.replace("matrix.python", "matrix.pyhton"))
