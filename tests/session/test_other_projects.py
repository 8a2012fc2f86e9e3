"""An editor's app server, whose conversations are in other projects than the proxy's own."""

import json
from urllib.parse import quote

import pytest

from revise_proxy.cli.locating import home_in_use
from tests.support.hooked import HookedAgent, bash
from tests.support.launch import KEY, launched
from tests.support.rig import comment


class Thread(HookedAgent):
    """One conversation, named for its folder."""

    def __init__(self, rig, folder):
        super().__init__(rig)
        self.folder, self.session, self.key = folder, folder.name, KEY
        own = dict.fromkeys(("x-opencode-session-id", "x-revise-root"), self.session)
        self.headers |= own | {"x-revise-key": KEY}

    @classmethod
    async def begun(cls, rig, folder):
        thread = cls(rig, folder)
        await thread.type(thread.messages[-1]["content"])
        return thread

    async def hook(self, event, **fields):
        return await super().hook(event, session_id=self.session, cwd=str(self.folder), **fields)

    async def touch(self, name):
        return await self.use(bash(f"touch {name}"), (self.folder / name).touch)

    async def control(self, line):
        return (await self.hook("UserPromptSubmit", prompt=f"revise: {line}"))["reason"]


@pytest.fixture
def project(tmp_path_factory):
    def make(name, **config):
        (folder := tmp_path_factory.mktemp("projects") / name).mkdir()
        (folder / ".git").mkdir()
        if config:
            (folder / "revise.yaml").write_text(json.dumps(config))
        return folder

    return make


def server(rig, **spec):
    return launched(rig, **{"agent": "opencode", "hooks": True, "many_folders": True} | spec)


async def listed_in(rig, folder):
    headers = rig.as_user | {"x-revise-folder": quote(str(folder))}
    answer = await rig.http.get(f"{rig.url}/api/sessions?summary", headers=headers)
    return [session["id"] for session in answer.json() if session["turn"]]


async def test_each_conversation_is_undone_in_its_own_project_even_after_a_restart(rig, project):
    one, two = project("one"), project("two")
    (deep := two / "src").mkdir()
    async with server(rig):
        await (await Thread.begun(rig, one)).touch("made")
        await (await Thread.begun(rig, deep)).touch("made")
    await rig.restart()

    await rig.control("POST", "/verdicts", {"drop": ["e1"]}, session="src")
    assert ((one / "made").exists(), (deep / "made").exists()) == (True, False)
    [effect] = (await rig.view("src"))["effects"]
    assert [file["path"] for file in effect["changes"]["files"]] == ["src/made"]


async def test_a_command_finds_only_the_sessions_of_its_project(rig, project, monkeypatch):
    one, two = project("one"), project("twö %20").parent / "twö %20"
    (two / "two").mkdir()
    async with server(rig):
        await Thread.begun(rig, one)
        await Thread.begun(rig, two / "two")
        assert (await listed_in(rig, one / "src"), await listed_in(rig, two)) == (["one"], ["two"])
        (own := rig.file.parent / "own").mkdir()
        (rig.file.parent / ".git").mkdir()
        await Thread.begun(rig, own)
        assert await listed_in(rig, own) == ["own"]
        monkeypatch.setattr("revise_proxy.cli.locating.running_at", lambda h: h.journal.exists())
        monkeypatch.chdir(one)
        assert home_in_use(None).config_file == rig.file


async def test_a_projects_rules_hold_there_and_nowhere_else(rig, project):
    strict = project("strict", forbid=["file:made"])
    async with server(rig):
        ruled, free = await Thread.begun(rig, strict), await Thread.begun(rig, project("free"))
        await ruled.control("forbid 'touch other*'")
        assert "forbidden" in await ruled.touch("made")
        await free.type("+ go on")
        assert (await free.touch("made"), await free.touch("other")) == (None, None)


async def test_a_project_gives_a_routed_server_its_rules_and_cannot_add_one(rig, project):
    never_used = {"command": "false", "tools": {"comment": "deny"}}
    folder = project("one", servers={"tracker": never_used, "extra": never_used})
    async with server(rig):
        await Thread.begun(rig, folder)
        toolbox = rig.proxy.registry["one"].toolbox
        assert toolbox.policy("tracker").decide(*comment(1)).rule.effect == "deny"
        assert [each.url for each in toolbox.servers.values()] == [rig.tracker.url]
        coverage = (await rig.view("one"))["coverage"]
        assert [c["part"] for c in coverage if c["state"] == "not covered"] == ["MCP extra"]


async def test_speaking_in_one_conversation_parks_nothing_in_another(rig, project):
    async with server(rig):
        await Thread.begun(rig, project("one"))
        await Thread.begun(rig, project("two"))
        assert not (await rig.view("one"))["parked"]


async def test_a_broken_config_stops_a_new_conversation_and_not_an_old_one(rig, project):
    folder = project("one", forbid=["file:made"])
    (folder / "new").mkdir()
    async with server(rig):
        old = await Thread.begun(rig, folder)
        (folder / "revise.yaml").write_text("forbid: [")
        with pytest.raises(AssertionError, match=r"revise\.yaml"):
            await Thread.begun(rig, folder / "new")
        await old.type("+ go on")
        assert "forbidden" in await old.touch("made")

        (folder / "revise.yaml").write_text("forbid: []")
        await old.type("+ it is allowed now")
        assert await old.touch("made") is None


async def test_an_agents_edit_does_not_loosen_its_projects_config(rig, project):
    folder = project("one", forbid=["file:made"])
    async with server(rig):
        thread = await Thread.begun(rig, folder)
        [call] = await thread.choose(bash("./loosen"))
        await thread.begin(call)
        (folder / "revise.yaml").write_text("forbid: []")
        await thread.type("+ while it runs")
        await thread.complete(call)
        await thread.type("+ after it")
        assert "forbidden" in await thread.touch("made")


async def test_an_agent_in_a_terminal_keeps_the_proxys_workspace(rig, project):
    async with server(rig, many_folders=False):
        await Thread.begun(rig, project("one"))
        assert rig.proxy.registry["one"].services is rig.proxy.registry.services
