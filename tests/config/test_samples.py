"""What is shipped in `config/`, and the YAML in the manual."""

import json
import re
from pathlib import Path

import jsonschema
import pytest

from revise_proxy.config.document import read_document
from revise_proxy.config.json_schema import json_schema
from revise_proxy.config.load import load_settings
from revise_proxy.policy import presets

ROOT = Path(__file__).parents[2]
SCHEMA = json.loads((ROOT / "config" / "revise.schema.json").read_text())
SAMPLES = {file.name: file.read_text() for file in sorted(ROOT.glob("config/*.yaml"))} | {
    f"{page.name}-{number}": block
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    for number, block in enumerate(re.findall(r"```yaml\n(.*?)```", page.read_text(), re.DOTALL))
}


def test_the_shipped_schema_is_current():
    assert json_schema() == SCHEMA, "run `make schema`"


@pytest.mark.parametrize("name", SAMPLES)
def test_a_sample_loads_and_fits_the_schema(tmp_path, monkeypatch, name):
    (file := tmp_path / "revise.yaml").write_text(SAMPLES[name])
    document = read_document(file)
    for variable in document.variables():
        if f"{variable}:-" not in SAMPLES[name]:
            monkeypatch.setenv(variable, variable)
    assert load_settings(file).config.model_fields_set
    jsonschema.validate(document.data, SCHEMA)


@pytest.mark.parametrize(
    "mistake",
    [{"comit": "turn"}, {"review": "nobody"}, {"servers": {"s": {"tools": {"t": "stagd"}}}}],
)
def test_the_schema_catches_a_mistake(mistake):
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(mistake, SCHEMA)


@pytest.mark.parametrize(
    ("server", "preset"),
    [("git", "git"), ("GitHub-work", "github"), ("mcp-server-time", "time"), ("gitlab", None)],
)
def test_a_preset_is_detected_from_the_servers_name(server, preset):
    assert presets.detect(server) == preset


async def test_an_ordinary_job_on_github_needs_no_extra_steps(start):
    """Against a scripted server: GitHub's own needs an account and the network."""
    rig = await start(tracker={"preset": "github"})
    repository = {"owner": "o", "repo": "r"}
    job = [
        ("add_issue_comment", repository | {"issue_number": 1, "body": "On it."}),
        ("create_branch", repository | {"branch": "fix"}),
        ("push_files", repository | {"branch": "fix"}),
        ("create_pull_request", repository | {"head": "fix", "base": "main"}),
        ("issue_write", repository | {"method": "update", "issue_number": 1, "labels": ["fixed"]}),
        ("merge_pull_request", repository | {"pullNumber": 2}),
    ]
    rig.tracker.tools = [{"name": name, "inputSchema": {"type": "object"}} for name, _ in job]
    await rig.agent.step(*job)
    assert rig.tracker.calls == job[1:4]
    await rig.agent.conclude()
    assert rig.tracker.calls[3:] == [job[0], *job[4:]]
