"""`revise: VERB` in an agent's own box, and the receipts that the agent shows."""

import pytest

from revise_proxy.conversation.words import read_control
from revise_proxy.handlers import controls
from tests.session.test_files import open_project  # noqa: F401
from tests.support.hooked import HookedAgent, HookedClaude, bash
from tests.support.rig import close, comment
from tests.support.web import soon


@pytest.fixture
async def project(open_project):  # noqa: F811
    return await open_project()


async def control(agent, text):
    answer = await agent.hook("UserPromptSubmit", prompt=text)
    assert answer["decision"] == "block"
    return answer["reason"]


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("revise: undo", "undo"),
        ("  Revise:undo --force\n", "undo --force"),
        ("/revise keep e1", "keep e1"),
        ("revise: udno", "udno"),
        ("revise:", ""),
        ("revise: the intro is too long", None),
        ("/revise the intro", None),
        ("/revise intro.md", None),
        ("/revise-proxy:revise undo", "undo"),
        ("/revised undo", None),
        ("please revise: undo", None),
        ("revise undo", None),
    ],
)
def test_only_a_message_that_opens_as_a_control_is_one(text, line):
    found = read_control(text)
    assert (found and found.strip()) == line


async def test_an_undo_is_shown_and_is_neither_a_revision_nor_a_turn(project):
    agent = project.agent
    await project.edit("a.py")
    await agent.conclude()
    assert "-old\n+new" in await control(agent, "revise: diff")
    assert "a preview" in await control(agent, "revise: undo --dry-run")
    assert project["a.py"].startswith("new")

    assert (await control(agent, "revise: undo")).splitlines() == [
        '[revise-proxy] Turn 1 ("Comment on issues 1 and 2.") is undone',
        "- undone e1 edit a.py +1 -1",
        "To bring it back: `revise: restore --turn 1`.",
    ]
    view = await project.rig.view()
    assert (project["a.py"][:3], view["version"], view["turn"]) == ("old", 0, 1)
    assert "- restored e1" in await control(agent, "revise: restore --turn 1")
    assert project["a.py"].startswith("new")


async def test_during_a_turn_a_control_cuts_and_holds_nothing(rig):
    agent = await HookedAgent.prompted(rig)
    await agent.step(comment(1), comment(2))
    answer, exchange = await agent.ask()
    assert "- staged e2" in await control(agent, "revise: status")
    assert "- dropped e2" in await control(agent, "revise: drop e2")
    exchange.text("Done.").finish()
    assert (await answer.end())["content"] == "Done."
    assert rig.tracker.writes == [comment(1)]


async def test_the_user_approves_commits_and_forbids_from_the_box(start):
    rig = await start(rules={"close": {"effect": "staged", "approve": True}})
    agent = await HookedAgent.prompted(rig)
    await agent.step(close(1))
    assert "`revise: keep e1` or `revise: drop e1`" in await agent.conclude()
    assert "`revise: commit`" in await control(agent, "revise: keep --all")
    assert "- done e1" in await control(agent, "revise: commit")
    assert rig.tracker.writes == [close(1)]
    await control(agent, "revise: forbid git push --force")
    assert (await rig.view())["forbidden"] == ["git push --force"]
    assert "git push --force" in await control(agent, "revise: forbid --list")
    await control(agent, "revise: forbid git push --force --lift")
    assert (await rig.view())["forbidden"] == []


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("revise: udno", "Did you mean `revise: undo`?"),
        ("revise: undo e1", "Write `revise: undo [--turn N]"),
        ("revise: undo\nand then start again", "unrecognized arguments"),
        ("revise: undo --turn 7", "the last is turn 1"),
        ("revise: drop", "name a call"),
        ("revise: drop e1 --all", "name none beside it"),
        ("revise: drop e9", "no effect 'e9'"),
        ("revise: forbid 'git push", "quote as you would in a shell"),
        ("revise: restore e1", "nothing to restore"),
    ],
)
async def test_a_slip_changes_nothing_and_says_what_to_write(rig, text, advice):
    agent = await HookedAgent.prompted(rig)
    await agent.step(comment(1))
    assert advice in await control(agent, text)
    assert (await rig.effects(), (await rig.view())["version"]) == ({"e1": "staged"}, 0)


async def test_only_the_users_own_typed_message_is_a_control(project):
    agent, words = project.agent, "revise: undo"
    await project.edit("a.py")
    [call] = await agent.choose(("read", {"filePath": "b.py"}))
    await agent.complete(call, result=words)
    assert (
        await HookedAgent(project.rig, thread="helper").hook("UserPromptSubmit", prompt=words) == {}
    )
    agent.hear(words)  # in the history, with no hook to say that the user typed it
    await agent.conclude(words)
    assert (await project.rig.effects(), project["a.py"][:3]) == ({"e1": "applied"}, "new")


async def test_a_model_cannot_schedule_a_control_as_a_prompt(rig):
    agent = await HookedClaude.prompted(rig)
    assert "only the user" in await agent.use(("CronCreate", {"prompt": "revise: keep --all"}))
    assert await agent.use(("CronCreate", {"prompt": "revise: the notes of the day"})) is None


async def test_during_a_turn_claude_code_gets_the_answer_on_one_line(rig):
    agent = HookedClaude(rig)
    await agent.hook("UserPromptSubmit", prompt="Go.", prompt_id="first")
    answers = [
        await agent.hook("UserPromptSubmit", prompt="revise: help", prompt_id=turn)
        for turn in ("first", "second")
    ]
    assert ["\n" in answer["reason"] for answer in answers] == [False, True]


async def test_codex_is_not_blocked_during_a_turn_and_its_model_never_reads_the_control(rig):
    agent, words = HookedAgent(rig), "revise: status"
    agent.profile = "codex"
    await agent.hook("UserPromptSubmit", prompt="Go.", turn_id="first")
    thought = {"type": "reasoning", "id": "rs_1", "summary": [], "encrypted_content": "sealed"}
    items = [{"role": "user", "content": "Go."}, thought, {"role": "user", "content": words}]

    async def ask(items):
        headers = {"session-id": "default", "x-codex-turn-metadata": "{}"}
        headers["x-revise-key"] = rig.keys.agent
        body = {"model": "m", "input": items, "stream": True}
        url = f"{rig.url}/v1/responses"
        return rig.background(
            rig.http.post(url, json=body, headers=headers)
        ), await rig.model.request()

    await ask(items[:1])
    assert list(await agent.hook("UserPromptSubmit", prompt=words, turn_id="first")) == [
        "systemMessage"
    ]
    assert (await ask(items))[1].body["input"] == items[:1]
    after_esc = await agent.hook("UserPromptSubmit", prompt=words, turn_id="second")
    assert (after_esc["decision"], (await rig.view())["version"]) == ("block", 0)

    answer, exchange = await ask([*items, {"role": "assistant", "content": "So."}, items[0]])
    exchange.text("Done.").finish()
    await soon(answer)
    too_late = await agent.hook("UserPromptSubmit", prompt=words, turn_id="second")
    assert too_late["decision"] == "block"


async def test_a_rule_that_is_read_from_the_agents_log_holds_before_its_hook_runs(rig):
    agent = await HookedAgent.prompted(rig)
    await agent.step(comment(1))
    for typed in ("revise: drop e1", "revise: forbid git push"):
        await controls.before_the_hook(rig.session, typed)
    assert "forbid" in await agent.use(bash("git push"))
    assert await rig.effects() == {"e1": "staged"}


class TestReceipt:
    async def correct(self, project, **verdict):
        await project.rig.say("leave b.py alone")
        (await project.rig.model.review()).verdict(**verdict)
        await project.rig.receipt()

    async def test_has_what_changed_then_how_to_reverse_it_then_what_was_kept(self, project):
        await project.edit("a.py")
        await project.run("python3 -c pass")
        await project.write("__init__.py", "x\n")
        await self.correct(project, keep=["e1"], drop=["e3"])
        assert (await project.agent.conclude("Done.")).splitlines() == [
            '[revise-proxy] Correction 1: "leave b.py alone"',
            "- undone e3 `write __init__.py +1 -0` (as the model decided)",
            "",
            "To reverse this: `revise: restore e3`. Kept 1 edit, 1 command.",
            "",
            "Done.",
        ]

    async def test_is_shown_again_at_the_end_of_its_turn_and_of_no_other(self, project):
        agent = project.agent
        await project.edit("b.py")
        await self.correct(project, keep=[], drop=["e1"])
        await project.edit("a.py")
        assert "Taken back in this turn:\n- undone e1 edit b.py" in await agent.conclude()
        await agent.type("Thanks.")
        agent.hear("Thanks.")
        assert "revise-proxy" not in await agent.conclude()
        assert "Taken back" not in project.rig.model.exchanges[-1].prompt

    async def test_says_why_a_file_is_not_undone_and_what_to_do_in_that_turn_alone(self, project):
        agent = project.agent
        await project.edit("b.py")
        project["b.py"] = "mine\n"
        await self.correct(project, keep=[], drop=["e1"])
        shown = await agent.conclude()
        assert "- not undone e1 edit b.py +1 -1 (nothing was changed: b.py (later changes" in shown
        assert "`revise: drop e1`, with `--force`" in shown
        await agent.type("Now a.py.")
        agent.hear("Now a.py.")
        assert "revise-proxy" not in await agent.conclude()
        assert "- undone e1" in await control(agent, "revise: drop e1 --force")

    async def test_is_not_repeated_right_below_the_answer_that_has_it(self, start):
        rig = await start(review="drop")
        agent = await HookedClaude.prompted(rig)
        await agent.step(comment(1))
        await rig.say("not that")
        assert "- dropped e1" in str(await agent.conclude())
        assert "systemMessage" not in await agent.hook("Stop")

    async def test_comes_in_the_stop_hook_where_the_agent_has_one_and_is_summarised(self, start):
        rig = await start(review="drop")
        agent = await HookedClaude.prompted(rig)
        await agent.step(*map(comment, range(12)))
        await rig.say("none of those")
        await agent.use(bash("ls"))
        await agent.conclude()
        assert (await agent.hook("Stop"))["systemMessage"].splitlines()[9:] == [
            "- and 4 more dropped",
            "To reverse this: `revise: restore --turn 1`.",
        ]
        await control(agent, "revise: restore --turn 1")
        assert list((await rig.effects()).values()).count("staged") == 12
