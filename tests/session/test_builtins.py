"""The gate for the tools that an agent runs itself, with hooks and without."""

import pytest

from revise_proxy.receipts.wording import rows
from tests.support.databases import full_disk
from tests.support.hooked import HookedAgent, bash, made
from tests.support.rig import comment

PUSH_NEEDS_APPROVAL = {
    "bash": [
        {
            "shell": "command",
            "when": {"command": "git push*"},
            "effect": "immediate",
            "approve": True,
        },
        {"shell": "command", "effect": "immediate"},
    ]
}


@pytest.fixture
async def rig(start):
    return await start(workspace="none", review="none")


@pytest.fixture
async def agent(rig):
    return await HookedAgent.prompted(rig)


async def shown(rig):
    return [(row.verb, row.subject, row.remark) for row in rows(await rig.receipt())]


async def test_with_hooks_the_rest_of_a_released_batch_is_denied(rig, agent):
    test, push, look = await agent.choose(bash("pytest"), bash("git push"), bash("git status"))
    assert await agent.begin(test) is None
    await rig.say("do not push")
    assert ("released", "e1 bash: pytest", "still running, or may still run") in await shown(rig)
    await agent.complete(test)

    assert "decided before revision 1" in await agent.begin(push)
    assert await agent.begin(look) is None
    assert await shown(rig) == [
        ("stopped", 'bash command="git push"', "it never ran"),
        ("done", "e1 bash: pytest", ""),
    ]


async def test_without_hooks_the_receipt_says_that_it_may_still_run(rig):
    await rig.agent.choose(bash("pytest"), bash("git push"))
    await rig.say("do not push")
    assert ("released", "e2 bash: git push", "still running, or may still run") in await shown(rig)


async def test_a_call_under_an_id_of_its_own_counts_as_its_threads_oldest(rig, agent):
    await agent.choose(("task", {}))
    await rig.say("do not push")
    helper = HookedAgent(rig, "Help.", thread="helper")
    await helper.choose(("script", {}))
    nested = made("fresh", bash("make"))
    assert await helper.begin(nested) is None
    await rig.say("nor build")
    assert "decided before revision 2" in await helper.begin(nested | {"id": "another"})


@pytest.mark.parametrize("rule", ["git push*", "bash"])
async def test_forbid_denies_the_call(rig, agent, rule):
    await rig.revise(op="control", forbid=rule)
    assert "forbidden" in await agent.use(bash("cd x && git push"))
    assert await rig.effects() == {}


async def test_forbidding_a_file_covers_edits_and_patches(rig, agent):
    await rig.revise(op="control", forbid="file:src")
    assert await agent.use(("write", {"filePath": str(rig.file.parent / "src" / "b.py")}))
    assert await agent.use(("apply_patch", {"patchText": "*** Update File: src/b.py\n"}))
    for command in ("cat > src/b.py <<EOF\nx\nEOF", "rm src/b.py", "sed -i s/a/b/ src/b.py"):
        assert await agent.use(bash(command))
    relative = made("relative", ("write", {"filePath": "b.py"}))
    assert await agent.begin(relative, cwd=str(rig.file.parent / "src"))
    assert await agent.use(bash("pytest src/b.py")) is None
    assert await agent.use(("read", {"filePath": "src/b.py"})) is None
    assert await agent.use(("write", {"filePath": "a.py"})) is None


async def test_without_hooks_a_forbidden_call_never_leaves_and_the_model_is_asked_again(rig):
    await rig.revise(op="control", forbid="git push*")
    answer, first = await rig.agent.ask()
    first.call("bash", command="make").call("bash", command="git push").finish()
    second = await rig.model.request()
    assert "`git push`: the user has forbidden" in second.prompt
    second.call("bash", command="make").finish()
    [call] = (await answer.end())["tool_calls"]
    assert "make" in call["function"]["arguments"]
    assert await rig.effects() == {"e1": "sending"}


async def test_a_model_that_insists_is_stopped_and_nothing_is_committed(rig):
    await rig.agent.step(comment(1))
    await rig.revise(op="control", forbid="git push*")
    answer = rig.agent.send()
    for _ in range(3):
        (await rig.model.request()).call("bash", command="git push").finish()
    message = await answer.end()
    assert "keeps making a call that is refused" in message["content"]
    assert ("tool_calls" in message, rig.tracker.writes) == (False, [])


async def test_an_approval_is_for_one_run_of_one_command(start):
    rig = await start(workspace="none", agent_tools=PUSH_NEEDS_APPROVAL)
    agent = await HookedAgent.prompted(rig)
    assert "revise-proxy keep e1" in await agent.use(bash("git push"))
    assert await agent.use(bash("make")) is None
    await rig.judge(keep=["e1"])
    assert (await rig.commit())["effects"] == []  # only the agent can run it

    assert "keep e3" in await agent.use(bash("git push --force"))
    assert "make the same call again" in rig.model.exchanges[-1].prompt
    assert await agent.use(("bash", {"command": "git push", "description": "Again"})) is None
    assert "keep e4" in await agent.use(bash("git push"))


async def test_the_agent_may_not_give_verdicts_whatever_the_users_rules(start):
    rig = await start(workspace="none", agent_tools=PUSH_NEEDS_APPROVAL)
    agent = await HookedAgent.prompted(rig)
    for command in ("revise-proxy keep e1", "/usr/bin/python3 -m revise_proxy commit"):
        assert "denies it (preset `shell`)" in await agent.use(bash(command))
    assert await agent.use(bash("revise-proxy status")) is None


async def test_a_shell_neither_flushes_nor_waits_for_what_is_staged(rig, agent):
    await agent.step(comment(1))
    await rig.say("think again")
    assert await agent.use(bash("make")) is None
    assert await rig.effects() == {"e1": "held", "e2": "applied"}


async def test_a_call_whose_end_is_never_reported_blocks_nothing(rig, agent):
    first, second = await agent.choose(bash("make a"), bash("make b"))
    assert [await agent.begin(first), await agent.begin(second)] == [None, None]
    await rig.crash()
    agent.carry(first, "declined")
    await agent.complete(second)
    assert await agent.use(bash("make c")) is None
    effects = (await rig.view())["effects"]
    assert [effect["state"] for effect in effects] == ["applied"] * 3
    assert [effect["confirmed"] for effect in effects] == [False, True, True]
    await rig.say("no")
    assert (await shown(rig))[0][:2] == ("uncertain", "e1 bash: make a")


@pytest.mark.parametrize("approved", [False, True])
async def test_on_a_full_disk_the_hook_refuses_a_write_and_lets_a_read_run(start, approved):
    rig = await start(workspace="none", agent_tools=PUSH_NEEDS_APPROVAL if approved else {})
    agent, push = await HookedAgent.prompted(rig), bash("git push")
    if approved:
        await agent.use(push)
        await rig.judge(keep=["e1"])
    write, look = await agent.choose(push, ("read", {"filePath": "a.py"}))

    with full_disk():
        assert "disk is full" in await agent.begin(write)
        assert await agent.begin(look) is None
    agent.carry(write, "refused")
    await agent.complete(look)
    assert await rig.effects() == ({"e1": "staged"} if approved else {})

    assert await agent.use(push) is None  # the refusal has not used up an approval
    await rig.restart()
    assert await rig.effects() == {"e1": "applied"}


async def test_a_name_outside_the_catalog_is_a_builtin_and_one_inside_it_is_not(rig):
    calls = await rig.agent.choose(("send_mail", {"to": "x"}), ("unruled", {}))
    rig.agent.messages.append({"role": "tool", "tool_call_id": calls[0]["id"], "content": "Sent."})
    await rig.agent.run(calls[1:])
    await rig.agent.conclude()
    effects = [(e["server"], e["tool"], e["kind"]) for e in (await rig.view())["effects"]]
    assert effects == [("tracker", "unruled", "staged"), (None, "send_mail", "immediate")]


@pytest.mark.parametrize(
    "payload",
    [[], {}, {"hook_event_name": "PreToolUse"}, {"hook_event_name": "Stop", "session_id": 1}],
)
async def test_a_malformed_hook_is_refused_with_its_cause(rig, payload):
    response = await rig.http.post(f"{rig.url}/k/{rig.keys.agent}/hooks/claude", json=payload)
    assert (response.status_code, "not the payload of a hook" in response.text) == (400, True)


async def test_a_call_id_that_another_thread_uses_too_skips_no_check(rig, agent):
    await rig.revise(op="control", forbid="git push*")
    assert await HookedAgent(rig, thread="one").begin(made("call_0", bash("make"))) is None
    assert await HookedAgent(rig, thread="two").begin(made("call_0", bash("git push")))


async def test_a_call_that_a_yield_answered_does_not_make_later_ones_stale(rig, agent):
    [call] = await agent.choose(("script", {}))
    await rig.revise(op="cancel")
    agent.carry(call, "ok")
    await agent.send().end()
    await agent.type("go on")
    agent.hear("go on")
    await agent.choose(("script", {}))
    assert await agent.begin(made("fresh", bash("make"))) is None


@pytest.mark.parametrize(
    "tool",
    [
        *(bash(command) for command in ("echo > x\0", 3, "")),
        *(("write", arguments) for arguments in ({"filePath": ["a", 3]}, {}, {"filePath": "\0"})),
        *(("bash", None), ("", []), ("read", {"filePath": "\0"})),
    ],
)
async def test_odd_arguments_are_no_trouble(start, tmp_path, tool):
    (tmp_path / "project").mkdir()
    rig = await start(workspace="project", state_dir="other-state")
    agent = await HookedAgent.prompted(rig)
    assert await agent.begin(made("odd", tool)) is None
    await agent.hook("PostToolUse", tool_use_id="odd")
    assert "sending" not in (await rig.effects()).values()
