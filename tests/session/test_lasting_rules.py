"""Rules that outlast a session, and that the agent cannot lift."""

import json
import shlex
from functools import partial

import anyio
import pytest
from click.testing import CliRunner

from revise_proxy.cli import main
from revise_proxy.config.errors import ConfigError
from revise_proxy.config.load import load_settings
from tests.support.guarded import Guarded
from tests.support.hooked import HookedAgent, bash, made
from tests.support.launch import KEY, launched
from tests.support.rig import comment

NO_PUSH = {"git push": "deny"}


@pytest.fixture
def typed(tmp_path, monkeypatch):
    """Run a command as the user, in a thread, so that the proxy can answer it."""
    monkeypatch.chdir(tmp_path)

    async def typed(line, status=0):
        done = await anyio.to_thread.run_sync(CliRunner().invoke, main, shlex.split(line))
        assert done.exit_code == status, done.output
        return done.output

    return typed


async def may_push(agent):
    refusal = await agent.begin(call := made("push", bash("git push origin main")))
    await agent.hook("PostToolUse", tool_use_id=call["id"])
    return refusal is None


@pytest.mark.parametrize("scope", ["project", "user"])
async def test_a_lasting_rule_holds_at_once_in_every_session_until_it_is_lifted(rig, typed, scope):
    await rig.agent.step(comment(1))
    assert "any tool named `comment`" in await typed(f"forbid comment --scope {scope}")
    assert "forbidden" in (await rig.commit())["refused"]["e1"]
    await rig.restart()
    assert f"by a rule of the {scope}" in await typed("status")
    assert f"of the {scope}" in await rig.revise(409, op="control", lift="comment")
    rig.agent.session = "another"
    assert (await rig.agent.call("comment", id=2, body="")).refused == "forbidden"

    await typed("forbid comment --lift")
    assert not (await rig.agent.call("comment", id=2, body="")).refused


async def test_with_no_proxy_a_rule_is_the_projects(typed, start):
    assert "in every session of this project" in await typed("forbid 'Bash(git push:*)'")
    assert "is a regular expression" in await typed("forbid '^git push'", status=2)
    [listed] = json.loads(await typed("forbid --list --json"))
    assert (listed["rule"], listed["scope"]) == ("Bash(git push:*)", "project")
    agent = await HookedAgent.prompted(await start())
    assert not await may_push(agent)
    await typed("forbid 'git push' --lift")
    assert await may_push(agent)


async def test_a_rule_of_the_config_cannot_be_lifted_by_a_command(start, typed):
    agent = await HookedAgent.prompted(await start(forbid=["git push"]))
    assert "under `forbid:` in the config" in await typed("forbid 'git push' --lift", status=1)
    assert not await may_push(agent)


async def test_a_rule_of_a_run_holds_for_that_run_alone(rig):
    async with launched(rig, agent="opencode", forbid=["git push"]):
        agent = HookedAgent(rig)
        agent.key = KEY
        assert not await may_push(agent)
        assert await may_push(await HookedAgent.prompted(rig))


async def test_run_refuses_a_malformed_rule(typed):
    assert "--forbid '' is empty" in await typed("run --forbid '' -- true", status=2)


async def test_an_about_that_matches_nothing_spares_nothing_and_says_so(start, typed):
    rig = await start(review="none")
    await rig.agent.step(comment(2))
    assert "no file or call matches file:issues/2" in await typed("say no --about issues/2")
    assert await rig.effects() == {"e1": "held"}


async def test_the_agent_is_refused_the_proxys_own_files(start, tmp_path):
    project = await Guarded.set_up(start, tmp_path)
    for line in [
        "cat ../state/keys.json",
        "cd .. && jq .user st*/keys.*",
        "read key < ../state/keys.json",
        "grep -r user ../state",
        "python3 -c \"print(open('../state/keys.json').read())\"",
        "rm ../user-state/revise-proxy/rules/*",
        f"tar c {tmp_path}/user-state/revise-proxy/logins",
    ]:
        assert not await project.run(line), line
        assert "is the proxy's own" in project.refusal
    assert not await project.use(("read", {"filePath": f"{tmp_path}/state/keys.json"}))
    for line in [
        "ls ../state",
        "cat src/keys.json",
        "grep -c user ../*",
        "echo ../state/keys.json",
    ]:
        assert await project.run(line), line


class TestAnEditToTheConfig:
    @pytest.fixture
    async def agent(self, start):
        return await HookedAgent.prompted(await start(commands=NO_PUSH))

    @staticmethod
    async def edit(agent, tool=None, **changes):
        rig = agent.rig
        rig.config |= changes
        assert await agent.use(tool or bash("sh edit.sh"), rig.save) is None
        await rig.proxy.watcher.reload()

    @pytest.mark.parametrize("tool", [None, ("write", {"filePath": "revise.yaml"})])
    async def test_in_a_step_waits_for_the_user_also_after_a_restart(self, agent, typed, tool):
        await self.edit(agent, tool, commands={})
        assert not await may_push(agent)
        assert "`revise-proxy accept`" in await agent.conclude() + str(await agent.hook("Stop"))
        await agent.rig.restart()
        assert not await may_push(agent)

        assert "-  git push: deny" in await typed("accept")
        await agent.rig.proxy.watcher.reload()
        assert await may_push(agent)

    async def test_that_is_loaded_while_the_step_runs_waits_too(self, agent):
        assert await agent.begin(made("edit", bash("sh edit.sh"))) is None
        agent.rig.config["commands"] = {}
        await agent.rig.reload()
        assert not await may_push(agent)

    async def test_that_only_adds_a_ban_holds_at_once_and_cannot_be_taken_back(self, agent):
        edit = partial(self.edit, agent)
        await edit(forbid=["comment"])
        assert agent.rig.proxy.registry.services.config_problem is None
        await edit(forbid=[])
        assert (await agent.call("comment", id=1, body="")).refused == "forbidden"

    async def test_that_is_taken_back_leaves_nothing_to_accept(self, agent, typed):
        await self.edit(agent, commands={})
        await self.edit(agent, commands=NO_PUSH)
        assert "No edit" in await typed("accept")

    async def test_by_the_user_between_steps_or_beside_an_edit_is_loaded(self, agent):
        await self.edit(agent, ("write", {"filePath": "a.py"}), commands={})
        assert await may_push(agent)
        agent.rig.config["commit"] = "manual"
        await agent.rig.reload()
        assert agent.rig.session.config.commit == "manual"

    async def test_cannot_move_the_project_away_from_its_rules(self, agent):
        await self.edit(agent, workspace="elsewhere")
        with pytest.raises(ConfigError, match="revise-proxy accept"):
            load_settings(agent.rig.file)

    async def test_cannot_delete_the_rules_with_the_file(self, agent, monkeypatch):
        monkeypatch.chdir(agent.rig.file.parent)
        await agent.use(bash("rm revise.yaml"), agent.rig.file.unlink)
        await agent.rig.proxy.watcher.reload()
        assert not await may_push(agent)
        with pytest.raises(ConfigError, match="revise-proxy accept"):
            load_settings()
