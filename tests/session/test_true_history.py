"""The model's history has what the user read and said, and nothing that they took back."""

import asyncio

import pytest

from tests.support.hooked import HookedAgent, HookedClaude, bash
from tests.support.rig import comment, label, read

IMAGE = [{"type": "image_url", "image_url": {"url": "data:image/png;base64,AAAA"}}]


async def correct(rig, agent, words, **verdict):
    """Type a correction between two requests, and have it reviewed and queued."""
    await agent.type(words)
    (await rig.model.review()).verdict(**verdict)
    agent.hear(words)


async def test_text_that_the_user_read_is_in_every_later_prompt_once(rig):
    answer, stale = await rig.agent.ask()
    stale.text("Option A: use a lock. Option B: ")
    await answer.shows("Option B")
    await rig.say("go with option A")
    (first := await rig.model.request()).call("get_issue", id=1).finish()
    await rig.agent.run((await answer.end())["tool_calls"])
    _, second = await rig.agent.ask()
    assert first.messages[2] == {
        "role": "assistant",
        "content": "Option A: use a lock. Option B: [cut short]",
    }
    assert second.messages[: len(first.messages)] == first.messages
    assert second.prompt.count("use a lock") == 1


async def test_calls_that_were_kept_are_in_no_note(rig):
    await rig.agent.step(*map(label, range(6)), *map(comment, range(6)))
    await rig.say("be brief")
    (await rig.model.review()).keep_all()
    _, request = await rig.agent.ask()
    added = [message["content"] for message in request.messages[len(rig.agent.messages) :]]
    assert added == [
        "[revise-proxy] The user corrects you:\nbe brief\n\nAnswer if asked, then carry on.",
    ]


async def label_then_decline_a_command(rig):
    agent = await HookedAgent.prompted(rig)
    await agent.step(label(1))
    [declined] = await agent.choose(bash("rm -rf src"))
    assert await agent.begin(declined) is None
    agent.carry(declined, "The user declined.")
    return agent


async def test_a_declined_call_is_never_called_done(rig):
    agent = await label_then_decline_a_command(rig)
    await agent.step(read(1))
    await rig.judge(keep=["e2"])
    await agent.conclude()
    assert rig.model.exchanges[-1].messages[-1]["content"].splitlines()[1:] == [
        "- e2 bash `rm -rf src`: its end was never reported, so the user may have declined it"
    ]
    assert (await rig.view())["effects"][1]["standing"] == "uncertain"


async def test_a_declined_call_has_no_result_for_an_undo_to_put_out_of_date(rig):
    agent = await label_then_decline_a_command(rig)
    undo = rig.tracker.hold("remove_label")
    await correct(rig, agent, "no, and no label", drop=["e1"])
    concluding = rig.background(agent.conclude())
    await rig.until(lambda: rig.session.ledger.effects["e2"].may_not_have_run)
    undo.release()
    await concluding
    assert rig.model.exchanges[-1].messages[-1]["content"].splitlines()[1:] == [
        '- e1 tracker.add_label {"id": 1, "label": "bug"}: undone'
    ]
    declined = (await rig.view())["effects"][1]
    assert (declined["standing"], declined["outdated_by"]) == ("uncertain", None)


class TestAfterAStopFromOutside:
    async def test_the_next_message_is_the_last_word_and_has_one_receipt(self, rig):
        agent = await HookedAgent.prompted(rig)
        await agent.step(comment(1))
        answer, _ = await agent.ask()
        await rig.revise(op="cancel")
        await answer.end()
        await correct(rig, agent, "only issue 2", drop=["e1"])
        said = await agent.conclude()
        assert "stopped you" not in rig.model.exchanges[-1].prompt
        assert said.count("[revise-proxy]") == said.count("dropped e1") == 1

    async def test_its_words_come_before_the_next_message(self, rig):
        agent = await HookedAgent.prompted(rig)
        await agent.step(read(1))
        await rig.revise(op="cancel", text="wrong branch")
        await agent.type("go on, on main")
        agent.hear("go on, on main")
        _, request = await agent.ask()
        assert request.prompt.index("wrong branch") < request.prompt.index("go on, on main")


class TestARewind:
    async def two_steps_and_a_correction(self, rig, agent):
        await agent.step(comment(1))
        point = len(agent.messages)
        await correct(rig, agent, "actually use Redis", keep=["e1"])
        await agent.step(comment(2), label(2))
        return point

    @pytest.mark.parametrize("to_the_start", [False, True])
    async def test_takes_later_corrections_notes_and_unsent_calls_with_it(self, rig, to_the_start):
        agent = await HookedClaude.prompted(rig)
        point = await self.two_steps_and_a_correction(rig, agent)
        await rig.say("and no cache")
        (await rig.model.review()).keep_all()
        await agent.step(read(1))

        del agent.messages[1 if to_the_start else point :]
        await correct(rig, agent, "no, only fix the typo", keep=["e1", "e2"], drop=["e3"])
        history = list(agent.messages)
        said = await agent.conclude()
        assert rig.model.exchanges[-1].messages == history
        assert "dropped e2" in said
        assert rig.tracker.writes == [label(2)] + [comment(1)] * (not to_the_start)

    @pytest.mark.parametrize("again", ["no, only fix the typo", "actually use Redis"])
    async def test_can_go_back_to_a_reply_that_was_cut(self, rig, again):
        agent = await HookedClaude.prompted(rig)
        await agent.step(comment(1))
        answer, _ = await agent.ask()
        await agent.type("actually use Redis")
        await answer.end()
        (await rig.model.review()).keep_all()
        point = len(agent.messages)
        agent.hear("actually use Redis")
        await agent.step(comment(2))
        await agent.step(read(1))

        del agent.messages[point:]
        await correct(rig, agent, again, keep=["e1", "e2"])
        await agent.conclude()
        assert rig.model.exchanges[-1].prompt.count("use Redis") == ("Redis" in again)
        assert rig.tracker.writes == [comment(1)]

    async def test_leaves_a_correction_that_came_before_the_message_that_is_reworded(self, start):
        rig = await start(review="none")
        await rig.agent.conclude()
        await rig.say("never touch issue 2")
        rig.agent.hear("Comment on al.")
        answer, failing = await rig.agent.ask()
        failing.respond(400, {"error": {"message": "too long"}})
        await asyncio.wait([answer.task])
        rig.agent.messages[-1] = {"role": "user", "content": "Comment on all."}
        _, request = await rig.agent.ask()
        assert request.prompt.count("never touch issue 2") == 1

    @pytest.mark.parametrize("kept", ["Done.", "A summary."])
    async def test_is_not_a_client_that_keeps_only_some_text(self, start, kept):
        rig = await start(review="none", commit="manual")
        await rig.agent.step(comment(1))
        await rig.agent.conclude()
        rig.agent.messages[2:] = [{"role": "assistant", "content": kept}]
        rig.agent.hear("thanks")
        await rig.agent.ask()
        assert await rig.effects() == {"e1": "staged"}

    async def test_is_seen_without_hooks(self, start):
        rig = await start(review="none")
        await rig.agent.conclude()
        rig.agent.hear("Now comment.")
        await rig.agent.step(comment(1))
        await rig.say("use Redis")
        await rig.agent.step(read(1))
        rig.agent.messages[3:] = [{"role": "user", "content": "Fix the typo instead."}]
        _, request = await rig.agent.ask()
        assert (request.messages, await rig.effects()) == (rig.agent.messages, {"e1": "dropped"})

    @pytest.mark.parametrize("sign", ["request", "summary"])
    async def test_is_not_what_a_compaction_is(self, rig, sign):
        agent = await HookedClaude.prompted(rig)
        await self.two_steps_and_a_correction(rig, agent)
        del agent.messages[1:]
        if sign == "request":
            summariser = HookedClaude(rig)
            summariser.headers["x-claude-code-request-class"] = "compaction"
            await summariser.conclude()
        else:
            agent.hear("This session is being continued, and it was about issues.")
        await agent.type("+ go on")
        agent.hear("+ go on")
        await agent.conclude()
        assert "use Redis" in rig.model.exchanges[-1].prompt
        assert rig.tracker.writes == [label(2), comment(1), comment(2)]


async def test_a_receipt_that_compaction_keeps_does_not_reach_the_model(rig):
    agent = await HookedAgent.prompted(rig)
    await agent.step(comment(1))
    await correct(rig, agent, "not issue 1", drop=["e1"])
    assert "Correction 1" in await agent.conclude("Left it out.")
    agent.messages[1:-1] = [{"role": "user", "content": "A summary."}]
    await agent.type("Next.")
    agent.hear("Next.")
    _, request = await agent.ask()
    assert request.messages[2] == {"role": "assistant", "content": "Left it out."}


class TestWhatTheUserHasRestored:
    async def restored(self, start, tmp_path):
        (tmp_path / "project").mkdir()
        rig, file = await start(workspace="project"), tmp_path / "project" / "b.py"
        agent = await HookedAgent.prompted(rig)
        await agent.use(
            ("write", {"filePath": "b.py", "content": "b"}), lambda: file.write_text("b")
        )
        await agent.step(label(1))
        await correct(rig, agent, "no, keep it small", drop=["e1", "e2"])
        await agent.step(read(1))
        assert not file.exists()
        return rig, agent, file

    async def test_from_a_closed_turn_is_not_reviewed_again(self, start, tmp_path):
        rig, agent, _ = await self.restored(start, tmp_path)
        await agent.conclude()
        await rig.judge(restore=["e1", "e2"])
        await agent.type("Next task.")
        agent.hear("Next task.")
        await agent.step(comment(3))
        await agent.type("no, use tabs")
        assert (await rig.model.review()).ids == ["e3"]

    async def test_in_this_turn_is_marked_as_theirs_and_an_edit_stands(self, start, tmp_path):
        rig, agent, file = await self.restored(start, tmp_path)
        await rig.judge(restore=["e1", "e2"])
        await agent.type("no, use tabs")
        review = await rig.model.review()
        assert (review.ids, file.exists()) == (["e2"], True)
        assert "the user had chosen to keep it" in review.messages[-1]["content"]


async def test_the_reviewer_is_shown_an_edit_that_no_request_has_yet(start, tmp_path):
    (tmp_path / "project").mkdir()
    rig, file = await start(workspace="project"), tmp_path / "project" / "b.py"
    agent = await HookedAgent.prompted(rig)
    edit = "write", {"filePath": "b.py", "content": "import redis"}
    await agent.use(edit, lambda: file.write_text("import redis"))
    await agent.type("no Redis")
    assert "import redis" in (await rig.model.review()).messages[-1]["content"]


class TestWhatAClientAddsInTheUsersRole:
    @pytest.mark.parametrize("content", [IMAGE, "Current time: 12:00:07"])
    async def test_is_no_message(self, rig, content):
        await rig.agent.step(comment(1))
        rig.agent.hear(content)
        await rig.agent.conclude()
        assert ((await rig.view())["version"], rig.tracker.writes) == (0, [comment(1)])

    async def test_nor_is_an_old_message_that_it_rewrites(self, rig):
        for number in (1, 2):
            await rig.agent.step(comment(number))
            rig.agent.messages[1]["content"] = f"Comment on issues. (step {number} of 9)"
        await rig.agent.conclude()
        assert ((await rig.view())["version"], len(rig.tracker.writes)) == (0, 2)

    async def test_but_an_image_with_words_is(self, rig):
        await rig.agent.step(comment(1))
        rig.agent.hear([*IMAGE, {"type": "text", "text": "not like this"}])
        rig.agent.send()
        assert "not like this" in (await rig.model.review()).prompt

    async def test_and_so_is_one_that_is_put_before_the_last_answer(self, rig):
        await rig.agent.step(comment(1))
        rig.agent.messages.insert(2, {"role": "user", "content": "not issue 1"})
        rig.agent.send()
        assert "not issue 1" in (await rig.model.review()).prompt


def rendered(messages):
    """The rule of Qwen3's chat template: reasoning is shown only after the last user message."""
    last_user = max(at for at, message in enumerate(messages) if message["role"] == "user")
    return "".join(
        f"<{message['role']}>{message.get('reasoning_content', '') * (at > last_user)}"
        f"{message['content'] or ''}"
        for at, message in enumerate(messages)
    )


@pytest.mark.parametrize(("style", "keeps"), [({}, True), ({"corrections": "message"}, False)])
async def test_a_note_and_a_review_keep_the_turns_reasoning(start, style, keeps):
    rig = await start(model=style)
    for number in (1, 2):
        await rig.agent.step(comment(number))
        rig.agent.messages[-2]["reasoning_content"] = f"Thought {number}."
    answer, before = await rig.agent.ask()
    before.text("And next")
    await answer.shows("And next")
    await rig.say("not issue 2")
    (review := await rig.model.review()).verdict(keep=["e1"], drop=["e2"])
    (noted := await rig.model.request()).call("get_issue", id=1).finish()
    await rig.agent.run((await answer.end())["tool_calls"])
    _, later = await rig.agent.ask()

    assert "And next" in noted.prompt
    for request in (review, noted, later):
        assert rendered(request.messages).startswith(rendered(before.messages)) is keeps
    assert rendered(later.messages).startswith(rendered(noted.messages))


@pytest.mark.parametrize(("model", "last_role"), [("Qwen/Qwen3.5-9B", "tool"), ("m", "user")])
async def test_a_known_template_needs_no_reasoning_to_be_spared(rig, model, last_role):
    await rig.agent.step(read(1))
    await rig.agent.ask(model=model)
    await rig.say("not issue 2")
    last = (await rig.model.request()).messages[-1]
    assert (last["role"], "not issue 2" in last["content"]) == (last_role, True)
