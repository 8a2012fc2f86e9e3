"""One launch, and the conversations that its agent has."""

from revise_proxy.config.keys import model_key_of
from tests.support.hooked import HookedAgent, HookedClaude, made
from tests.support.launch import KEY, launched
from tests.support.mcp import scripted
from tests.support.rig import comment, standing

TOOLS = [{"name": "comment", "input_schema": {"type": "object"}}]


async def reply(rig, conversation, script, key=KEY, **headers):
    """One request as Claude Code makes it. Returns the content of the answer."""
    body = {"model": "m", "tools": TOOLS, "messages": [{"role": "user", "content": "Task."}]}
    own = {"x-claude-code-session-id": conversation} if conversation else {}
    url = f"{rig.url}/k/{key}/v1/messages"
    answer = rig.background(rig.http.post(url, json=body, headers=own | headers))
    script(await rig.model.request()).finish()
    return (await answer).json()["content"]


async def call(rig, server, tool, arguments, call_id=None, key=KEY):
    meta = {"claudecode/toolUseId": call_id} if call_id else {}
    params = {"name": tool, "arguments": arguments, "_meta": meta}
    answer = await rig.agent.rpc("tools/call", params, route=f"/k/{key}/mcp/{server}")
    return answer["result"]


def comments(exchange):
    return exchange.call("mcp__tracker__comment", id=1)


async def test_a_call_is_joined_by_its_id_to_the_conversation_that_chose_it(rig):
    key = rig.keys.agent
    [first], [second] = [await reply(rig, name, comments, key) for name in ("first", "second")]
    await rig.control("POST", "/revisions", {"text": "no"}, session="first")
    assert (await call(rig, "tracker", "comment", {"id": 1}, first["id"], key))["isError"]
    await call(rig, "tracker", "comment", {"id": 1}, second["id"], key)
    assert standing((await rig.view("second"))["effects"]) == {"e1": "staged"}


async def test_a_new_conversation_parks_the_last_and_keeps_the_rules_and_the_servers(start):
    rig = await start(commit="manual")
    async with launched(rig, servers={"local": scripted()}):
        await rig.control("POST", "/revisions", {"op": "control", "forbid": "rm *"}, session="one")
        await reply(rig, "first", comments)  # and then Esc, so that no request follows
        await call(rig, "tracker", "comment", {"id": 1})
        assert (await call(rig, "local", "count", {}))["content"][0]["text"] == "1"

        await reply(rig, "second", lambda exchange: exchange.text("Hi."))
        assert (await call(rig, "local", "count", {}))["content"][0]["text"] == "2"
        first, second = await rig.view("first"), await rig.view("second")
        assert (first["active"], standing(first["effects"])) == (False, {"e1": "approval"})
        assert (second["active"], second["forbidden"]) == (True, ["rm *"])


async def test_a_program_that_inherits_the_agents_variables_is_not_the_agent(rig):
    async with launched(rig):
        [made] = await reply(rig, "first", comments)
        await call(rig, "tracker", "comment", {"id": 1}, made["id"])
        await reply(rig, None, lambda exchange: exchange.text("Done."))
        view = await rig.view("first")
        assert (view["version"], view["active"], rig.tracker.writes) == (0, True, [])


async def test_a_found_server_runs_its_writes_at_once_even_after_one_is_in_doubt(rig):
    async with launched(rig, servers={"local": scripted()}):
        assert (await call(rig, "local", "die", {}))["isError"]
        assert (await call(rig, "local", "rich_write", {}))["structuredContent"] == {"n": 1}
        assert "Refused" not in (await call(rig, "local", "die", {}))["content"][0]["text"]


async def test_hooks_that_do_not_run_are_reported_once(rig):
    async with launched(rig, hooks=True):
        first, second = [await reply(rig, "first", lambda e: e.text("Hi.")) for _ in range(2)]
        assert "hooks are not running" in first[0]["text"]
        assert "hooks" not in second[0]["text"]


async def test_a_nested_agent_does_not_take_its_parents_place(rig):
    async with launched(rig, hooks=True):
        (agent := HookedClaude(rig)).key = KEY
        await agent.type("Task.")
        [nested] = await reply(rig, "nested", lambda exchange: exchange.text("Hi."))
        assert (nested["text"], (await rig.view())["active"]) == ("Hi.", True)


async def test_a_direct_server_is_fenced_even_if_its_name_extends_a_routed_one(rig):
    async with launched(rig, agent="opencode", routed=["github"], direct=["github-work"]):
        (agent := HookedAgent(rig)).key = KEY
        await rig.agent.rpc("tools/list", route=f"/k/{KEY}/mcp")
        await agent.type("stop")
        assert await agent.begin(made("one", ("github-work_merge", {})))
        assert await agent.begin(made("two", ("github_merge", {}))) is None  # its gate is in MCP


async def test_the_key_for_a_command_line_opens_only_the_model_routes(rig):
    async with launched(rig):
        keyed = f"{rig.url}/k/{model_key_of(KEY)}"
        routes = ("v1/models", "mcp", "hooks/codex")
        statuses = [(await rig.http.get(f"{keyed}/{route}")).status_code for route in routes]
        assert statuses == [200, 401, 401]


async def test_a_session_keeps_its_agent_over_a_restart(rig):
    agent = await HookedAgent.prompted(rig)
    await agent.step(comment(1))
    await rig.restart()
    assert (await rig.view())["agent"] == "opencode"


async def test_a_profile_that_raises_does_not_fail_other_agents(rig, monkeypatch):
    def broken(self, given):
        raise RuntimeError("a fault of its own")

    for question in ("identify", "origin"):
        monkeypatch.setattr(type(rig.proxy.registry.services.profiles["claude"]), question, broken)
    agent = await HookedAgent.prompted(rig)
    [staged] = await agent.step(comment(1))
    assert staged.effect["state"] == "staged"
