"""The reference servers under their presets, over `revise-proxy mcp`, from the official client."""

import json
import os
from contextlib import asynccontextmanager

import mcp_types as types
import pytest
from mcp import StdioServerParameters

from revise_proxy.policy.presets import load_preset
from revise_proxy.policy.rule_lint import warnings_for
from tests.live.parts import git, new_repository, node_server, python_server
from tests.support import cli
from tests.support.mcp import GENERATIONS, direct, official

pytestmark = pytest.mark.filterwarnings("ignore::mcp.shared.exceptions.MCPDeprecationWarning")


@pytest.fixture(params=GENERATIONS)
def generation(request):
    return request.param


@pytest.fixture
def connect(generation):
    @asynccontextmanager
    async def connect(rig, **callbacks):
        command, *arguments = [*cli.COMMAND, "mcp", "--config", str(rig.file)]
        env = {"XDG_STATE_HOME": os.environ["XDG_STATE_HOME"]}
        entry = StdioServerParameters(command=command, args=arguments, env=env)
        async with official(entry, generation, **callbacks) as client:
            await client.list_tools()  # from which it learns the schemas that it checks results by

            async def call(tool, /, **arguments):
                result = await client.call_tool(tool, arguments)
                text = "\n".join(block.text for block in result.content)
                assert not result.is_error, text
                return text

            yield call

    return connect


def real(name, folder):
    return {
        "filesystem": lambda: node_server("mcp-server-filesystem", folder),
        "memory": lambda: node_server(
            "mcp-server-memory", env={"MEMORY_FILE_PATH": str(folder / "graph")}
        ),
        "playwright": lambda: node_server(
            "playwright-mcp", "--caps=config,network,storage,devtools,vision,pdf,testing"
        ),
    }.get(name, lambda: {"command": python_server(name), "args": []})()


@pytest.mark.parametrize("name", ["filesystem", "memory", "git", "fetch", "time", "playwright"])
async def test_the_preset_fits_the_servers_real_tools(start, tmp_path, name):
    rig = await start(servers={name: real(name, tmp_path)})
    async with direct(real(name, tmp_path)) as server:
        tools = {tool["name"]: tool for tool in (await server.request("tools/list"))["tools"]}
    assert list(warnings_for(load_preset(name), tools)) == []

    [report] = json.loads((await cli.run("check", "--json", "--config", rig.file)).out)["servers"]
    assert [tool["name"] for tool in report["tools"]] == list(tools)
    for tool in report["tools"]:
        assert {rule["source"] for rule in tool["rules"]} == {f"preset `{name}`"}, tool
        if tool["rules"][-1]["effect"] == "read":
            assert tools[tool["name"]]["annotations"]["readOnlyHint"], tool


async def test_filesystem(start, connect, tmp_path):
    rig = await start(servers={"filesystem": real("filesystem", tmp_path)})
    file, edits = tmp_path / "a.py", [{"oldText": "one", "newText": "two"}]
    async with connect(rig) as call:
        await call("write_file", path=str(file), content="one\n")
        await call("edit_file", path="a.py", edits=edits, dryRun=True)
        assert file.read_text() == "one\n"
        await call("edit_file", path="a.py", edits=edits)
        assert await call("read_text_file", path="a.py") == "two\n"

    receipt = await rig.say("leave a.py alone", about=["a.py"])
    assert [effect["writes"] for effect in receipt["effects"]] == [["file:a.py"]] * 2
    await rig.judge(drop=["e2"])
    assert file.read_text() == "one\n"
    await rig.judge(drop=["e1"])
    assert not file.exists()


async def test_the_filesystem_server_takes_an_old_clients_roots(start, tmp_path):
    async def roots(context):
        return types.ListRootsResult(roots=[types.Root(uri=(tmp_path / "root").as_uri())])

    (tmp_path / "root").mkdir()
    rig = await start(servers={"filesystem": node_server("mcp-server-filesystem")})
    address = f"{rig.url}/k/{rig.keys.agent}/mcp"
    async with official(address, "old", list_roots_callback=roots) as client:
        while "root" not in (await client.call_tool("list_allowed_directories")).content[0].text:
            pass  # the server asks for them in its own time
        await client.call_tool("write_file", {"path": "a", "content": "x"})
    assert (tmp_path / "root" / "a").read_text() == "x"


async def test_memory(start, connect, tmp_path):
    def entities(*names):
        return [{"name": name, "entityType": "person", "observations": []} for name in names]

    rig = await start(servers={"memory": real("memory", tmp_path)})
    async with connect(rig) as call:
        await call("create_entities", entities=entities("Ada"))
        await call("add_observations", observations=[{"entityName": "Ada", "contents": ["counts"]}])
        assert "have not run" in await call("read_graph")
        await call("revise_commit")

        await call("create_entities", entities=entities("Ada", "Bo"))
        await call(
            "create_relations", relations=[{"from": "Ada", "to": "Bo", "relationType": "knows"}]
        )
        assert "knows" in (tmp_path / "graph").read_text()
        await rig.judge(drop=["e3"])

    assert await rig.effects() == {"e1": "applied", "e2": "applied", "e3": "undone", "e4": "undone"}
    graph = [json.loads(line) for line in (tmp_path / "graph").read_text().splitlines()]
    assert [(node["name"], node["observations"]) for node in graph] == [("Ada", ["counts"])]


async def test_git(start, connect, tmp_path):
    repository = new_repository(tmp_path / "repository")
    (repository / "a.py").write_text("one\n")
    rig = await start(servers={"git": real("git", tmp_path)})
    where = {"repo_path": str(repository)}
    async with connect(rig) as call:
        await call("git_create_branch", branch_name="work", **where)
        await call("git_checkout", branch_name="work", **where)
        await call("git_add", files=["a.py"], **where)
        assert "+one" in await call("git_diff_staged", **where)
        await call("git_commit", message="Add a", **where)

        await rig.say("no more branches")
        with pytest.raises(AssertionError, match="no more branches"):
            await call("git_create_branch", branch_name="more", **where)
    assert git(repository, "log", "-1", "--format=%s", "work") == "Add a\n"
    assert git(repository, "branch", "--list", "more") == ""


async def test_the_typescript_sdks_questions_reach_either_generation(start, connect):
    async def sample(context, params):
        content = types.TextContent(type="text", text="from-the-client")
        return types.CreateMessageResult(role="assistant", content=content, model="m")

    rig = await start(
        servers={"everything": node_server("mcp-server-everything", default="immediate")}
    )
    async with connect(rig, sampling_callback=sample) as call:
        assert "from-the-client" in await call("trigger-sampling-request", prompt="Hi")
