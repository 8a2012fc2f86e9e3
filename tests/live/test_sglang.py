"""Real SGLang and the real git server. A grammar fixes the model's words; all else is real."""

import json

import pytest
from mcp import Client

from tests.live.parts import git, new_repository, python_server
from tests.live.sglang import scripted
from tests.support import cli
from tests.support.agent import TOOLS, Agent
from tests.support.rig import comment, standing, tenants

ENDLESS = {"max_tokens": 4000, "extra_body": {"ignore_eos": True}}
LONG_TEXT = " ".join(f"Step {number} is fine." for number in range(1, 41))


@pytest.fixture
async def live(start, sglang):
    await sglang.idle()
    return lambda **config: start(replicas=0, model={"replicas": [sglang.url]}, **config)


async def prefilled(sglang):
    return await sglang.metric("realtime_tokens_total", 'mode="prefill_compute"')


async def test_a_correction_mid_generation(live, sglang, tmp_path, record_property):
    repository = new_repository(tmp_path / "repository")
    rule = {"effect": "staged", "reads": [], "writes": ["branches/{branch_name}"]}
    server = {"command": python_server("git"), "tools": {"git_create_branch": rule}}
    rig = await live(review="none", servers={"git": server})
    agent = Agent(rig, "Make a branch for each of issues 1 and 2. " + "Take care. " * 40)
    where = {"repo_path": "repository"}

    async with Client(f"{rig.url}/k/{rig.keys.agent}/mcp") as mcp:

        async def run(message):
            for call in message["tool_calls"]:
                function = call["function"]
                result = await mcp.call_tool(function["name"], json.loads(function["arguments"]))
                assert not result.is_error, result
                text = result.content[0].text
                agent.messages.append({"role": "tool", "tool_call_id": call["id"], "content": text})

        tools = [
            {"type": "function", "function": {"name": tool.name, "parameters": tool.input_schema}}
            for tool in (await mcp.list_tools()).tools
        ]
        branches = [("git_create_branch", where | {"branch_name": f"issue-{n}"}) for n in (1, 2)]
        await run(await agent.send(tools=tools, **scripted("Branching.", *branches)).end())
        assert git(repository, "branch", "--list", "issue-*") == ""

        await sglang.idle()
        decoded_before = await sglang.decoded()
        cached_before = await sglang.metric("cached_tokens_total")
        answer = agent.send(tools=tools, **scripted(LONG_TEXT, ("git_status", where)))
        await answer.shows("Step 1 is")
        said = await cli.run("say", "not issue 2", cwd=tmp_path)
        assert "stopped    the model's reply" in said.out
        await rig.judge(keep=["e1"], drop=["e2"])
        message = await answer.end()
        await sglang.idle()

        first, cut, retry = [a for a in (await rig.view())["attempts"] if a["kind"] == "model"]
        whole = retry["usage"]["completion_tokens"]
        wasted = await sglang.decoded() - decoded_before - whole
        cached = await sglang.metric("cached_tokens_total") - cached_before
        record_property("tokens", {"whole": whole, "wasted": wasted, "retry": retry["usage"]})
        assert (cut["state"], cut["abort"]) == ("cancelled", "sent")
        assert 0 < wasted < whole * 0.8
        # Only the end of the prompt, which opens the model's turn, differs in the retry.
        known = cut["usage"] or first["usage"]  # a busy server may be too late with the cut's
        assert retry["usage"]["cached_tokens"] >= known["prompt_tokens"] - 8
        assert cached >= retry["usage"]["cached_tokens"]

        assert message["content"].strip().endswith(LONG_TEXT)
        assert len(message["tool_calls"]) == 1
        await run(message)
        await agent.send(tools=tools, **scripted("Done.")).end()

    assert git(repository, "branch", "--list", "issue-*").split() == ["issue-1"]
    assert standing((await rig.receipt())["effects"]) == {"e1": "applied", "e2": "dropped"}


@pytest.mark.parametrize("cause", ["stop", "disconnect"])
async def test_decoding_stops(live, sglang, cause):
    rig = await live()
    before = await sglang.decoded()
    answer = rig.agent.send(stream=cause == "stop", **ENDLESS)

    async def decoding():
        return await sglang.decoded() > before + 3

    await sglang.until(decoding)
    await (rig.revise(op="cancel") if cause == "stop" else answer.disconnect())
    at_the_cut = await sglang.decoded()
    await sglang.idle()
    assert await sglang.decoded() - at_the_cut < 100  # of 4,000


async def test_a_queued_request_never_runs(live, sglang):
    rig = await live()
    running = [Agent(rig, session=name).send(**ENDLESS) for name in "ab"]

    async def full():
        return await sglang.load() == (2, 0)

    async def queued():
        return await sglang.load() == (2, 1)

    await sglang.until(full)
    before = await prefilled(sglang)
    Agent(rig, "This one waits in the queue.").send(**ENDLESS)
    await sglang.until(queued)
    await rig.revise(op="cancel")
    await sglang.until(full)
    for answer in running:
        await answer.disconnect()
    await sglang.idle()
    assert await prefilled(sglang) == before


async def test_prefill_stops(live, sglang):
    rig = await live()
    before = await prefilled(sglang)
    Agent(rig, "word " * 6000).send(max_tokens=100)

    async def prefilling():
        return await prefilled(sglang) > before

    await sglang.until(prefilling)
    await rig.revise(op="cancel")
    # Prefill goes first, so this is answered only once the long prompt is done with or gone.
    await Agent(rig, "Hi.", session="next").send(**scripted("Hello.")).end()
    assert await prefilled(sglang) - before < 3000


async def test_the_review_hits_the_cache_and_a_useless_answer_leaves_effects_held(live):
    rig = await live(review_timeout="20s")
    message = await rig.agent.send(**scripted("Commenting.", comment(2))).end()
    await rig.agent.run(message["tool_calls"])
    await rig.say("not issue 2")
    receipt = await rig.receipt()
    await rig.proxy.registry.services.pool.aborts_done()

    request, _, review = (await rig.view())["attempts"]
    assert review["usage"]["cached_tokens"] >= request["usage"]["prompt_tokens"] - 8
    assert standing(receipt["effects"]) == {"e1": "held"}
    assert receipt["review"]["problem"]


async def test_tenants_share_no_prefix_cache(live):
    rig = await live(tenants=tenants("a", "b"))

    async def cached_tokens(tenant, session):
        own = rig.of_tenant(tenant)
        await Agent(own, "Keep this to yourself. " * 8, session).send(max_tokens=1).end()
        return (await own.view(session))["attempts"][0]["usage"]["cached_tokens"]

    assert await cached_tokens("a", "first") == 0
    assert await cached_tokens("a", "second") > 40
    assert await cached_tokens("b", "first") == 0


@pytest.mark.parametrize("stream", [True, False])
async def test_the_official_client_gets_what_it_would_get_directly(live, sglang, stream):
    rig = await live()
    script = scripted("On it.", comment(1, "é"))
    proxied = await rig.agent.send(stream, **script).end()

    direct = rig.agent.openai.with_options(base_url=f"{sglang.url}/v1")
    completion = await direct.chat.completions.create(
        model="m", messages=rig.agent.messages[:2], tools=TOOLS, **script
    )
    expected = completion.choices[0].message
    assert proxied["content"].strip() == expected.content
    [call], [wanted] = proxied["tool_calls"], expected.tool_calls
    assert call["function"]["name"] == wanted.function.name
    assert json.loads(call["function"]["arguments"]) == json.loads(wanted.function.arguments)
