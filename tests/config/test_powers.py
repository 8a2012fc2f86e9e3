"""Which settings need the user's trust, and which files came from somebody else."""

import json

import pytest

from revise_proxy.config.document import Document
from revise_proxy.config.model import ModelConfig
from revise_proxy.config.origin import came_from_elsewhere
from revise_proxy.config.powers import powers_in
from revise_proxy.config.schema import Config, TelemetryConfig
from tests.support.clone import Clone, commit, git

POLICY = {
    *("lease", "snapshots", "limits", "review", "messages", "review_timeout", "commit"),
    *("commit_after_idle", "agent_tools", "commands", "forbid"),
    *("model.kind", "model.corrections", "telemetry.logs"),
}


@pytest.fixture
def names(tmp_path):
    return lambda data: [p.name for p in powers_in(Document(tmp_path / "revise.yaml", data))]


def test_every_key_of_the_schema_is_a_power_or_known_to_be_policy(names):
    sections = {"model": ModelConfig.model_fields, "telemetry": TelemetryConfig.model_fields}
    data = dict.fromkeys(Config.model_fields, "/x") | {"servers": {"s": {"url": "/x"}}}
    data |= {name: dict.fromkeys(keys, "/x") for name, keys in sections.items()}
    every = {f"{k}.{inner}" for k, v in data.items() if isinstance(v, dict) for inner in v}
    every |= {key for key, value in data.items() if value == "/x"}
    assert every - set(names(data)) == POLICY


@pytest.mark.parametrize(
    ("data", "powers"),
    [
        ({"mcpServers": {"a": {"command": "x"}}}, ["mcpServers.a"]),
        ({"servers": {"a": {"command": "x", "disabled": True}}}, []),
        ({"servers": {"a": {"command": "x", "disabled": "${OFF:-true}"}}}, ["servers.a"]),
        ({"forbid": ["${SECRET}"]}, ["forbid"]),
        ({"model": {"replicas": []}, "workspace": "none"}, []),
        ({"workspace": "src"}, []),
        ({"workspace": "src/../.."}, ["workspace"]),
        ({"workspace": "~"}, ["workspace"]),
        ({"workspace": "link"}, ["workspace"]),
        ({"state_dir": ".state"}, ["state_dir"]),  # it could come with keys and staged calls
        ({"state_dir": ""}, ["state_dir"]),  # the config's own folder
    ],
)
def test_what_counts(names, tmp_path, data, powers):
    (tmp_path / "link").symlink_to(tmp_path.parent)
    assert names(data) == powers


def test_a_file_is_the_users_own_until_a_commit_from_elsewhere_is_fetched(tmp_path):
    assert not came_from_elsewhere(tmp_path / "revise.yaml")
    clone = Clone(tmp_path, {}, name="package.json")
    clone.file.write_text("{}")
    assert not came_from_elsewhere(clone.file)
    commit(clone.folder, {"review": "drop"})
    assert not came_from_elsewhere(clone.file)
    commit(clone.origin, {"review": "none"})
    git(clone.folder, "fetch", clone.origin)  # by its address, so no branch has it
    assert came_from_elsewhere(clone.file)


def test_a_clones_file_stays_a_strangers_after_an_edit_and_without_its_remote(tmp_path):
    clone = Clone(tmp_path, {})
    commit(clone.folder, {"review": "drop"})
    git(clone.folder, "remote", "remove", "origin")
    assert came_from_elsewhere(clone.file)


def test_a_name_in_another_case_counts(tmp_path):
    assert came_from_elsewhere(Clone(tmp_path, {}, name="Revise.YAML").file)


def test_a_repository_that_git_cannot_read_counts_as_a_strangers(tmp_path):
    (tmp_path / ".git").write_text("gitdir: gone")
    (tmp_path / "revise.yaml").write_text(json.dumps({}))
    assert came_from_elsewhere(tmp_path / "revise.yaml")
