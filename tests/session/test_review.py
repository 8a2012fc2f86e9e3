import pytest

from revise_proxy.conversation.questions import NoVerdict, read_verdict
from tests.support.rig import close, comment, standing
from tests.support.web import soon


async def test_the_review_extends_the_last_request_so_that_the_cache_hits(rig):
    await rig.agent.step(comment(1))
    _, last = await rig.agent.ask(extra_body={"regex": "a+", "top_k": 3}, tool_choice="required")
    await rig.say("not issue 2")
    review = await rig.model.review()
    assert review.messages[:-1] == last.messages
    assert (review.body["tools"], review.body["top_k"]) == (last.body["tools"], 3)
    assert (review.body["tool_choice"], "regex" in review.body) == ("auto", False)
    assert "not issue 2" in review.messages[-1]["content"]
    assert 'e1 tracker.comment {"id": 1' in review.messages[-1]["content"]


async def test_nothing_held_means_no_review(rig):
    await rig.agent.ask()
    await rig.say("not issue 2")
    await rig.model.request()
    assert len(rig.model.exchanges) == 2


async def test_review_drop_discards_all_that_is_held(start):
    rig = await start(review="drop")
    await rig.agent.step(comment(1), comment(2))
    await rig.say("not issue 2")
    assert standing((await rig.receipt())["effects"]) == {"e1": "dropped", "e2": "dropped"}


async def test_review_none_leaves_it_to_the_user(start):
    rig = await start(review="none")
    await rig.agent.step(comment(1), comment(2))
    await rig.say("not issue 2")
    await rig.agent.conclude()
    assert rig.tracker.writes == []
    await rig.judge(keep=["e1"], drop=["e2"])
    await rig.commit()
    assert rig.tracker.writes == [comment(1)]


async def test_the_users_verdict_on_everything_ends_the_review(rig):
    await rig.agent.step(comment(1))
    await rig.say("not issue 2")
    review = await rig.model.review()
    await rig.judge(keep=["e1"])
    await soon(review.aborted.wait())
    await rig.agent.conclude()
    assert rig.tracker.writes == [comment(1)]


async def test_an_append_during_the_review_does_not_lose_the_verdict(rig):
    await rig.agent.step(comment(1))
    await rig.say("not issue 2")
    first = await rig.model.review()
    await rig.say("and be polite", op="append")
    first.verdict(keep=["e1"])
    second = await rig.model.review()
    assert "and be polite" in second.prompt
    second.verdict(keep=["e1"])
    assert standing((await rig.receipt())["effects"]) == {"e1": "staged"}


async def test_a_drop_takes_what_declares_that_it_builds_on_it(rig):
    await rig.agent.step(comment(2), close(2), ("unruled", {}))
    await rig.say("no comment on issue 2")
    (await rig.model.review()).verdict(keep=["e2", "e3"], drop=["e1"])
    effects = (await rig.receipt())["effects"]
    assert standing(effects) == {"e1": "dropped", "e2": "dropped", "e3": "staged"}
    assert effects[1]["reason"] == "it builds on e1"


@pytest.mark.parametrize(
    ("answer", "verdict"),
    [
        ('{"keep": ["e1"], "drop": ["e2"]}', (("e1",), ("e2",))),
        ('Sure!\n```json\n{"keep": ["e1", "e2"]}\n```', (("e1", "e2"), ())),
        ('<think>{"drop": ["e1"]}</think>{"drop": ["e2"]}', ((), ("e2",))),
        ('{"keep": ["e1", "e2"], "drop": ["e2", "e9", {"a": 1}]}', None),
        ('{"keep": ["e1", "e2"], "drop": ["e2", "e9", 7]}', None),
        ('{"keep": ["e1", "e1"]}', None),
        ('{"keep": ["e1"], "drop": ["reply"]}', None),
        ('{"keep": [["e1"]]}', None),
        ('{"keep": "e1"}', None),
        ('{"id": 2}', None),
        ("", None),
    ],
)
def test_reading_a_verdict(answer, verdict):
    if verdict is None:
        with pytest.raises(NoVerdict):
            read_verdict(answer, {"e1", "e2"})
    else:
        assert read_verdict(answer, {"e1", "e2"}) == verdict


async def test_a_review_cut_off_in_mid_thought_is_no_verdict(rig):
    await rig.agent.step(comment(2))
    await rig.say("not issue 2")
    thought = '<think>I could answer {"keep": ["e1"], "drop": []}, but e1 is on issue 2, so'
    (await rig.model.review()).text(thought).finish("length")
    await rig.receipt()
    await rig.agent.conclude()
    assert rig.tracker.writes == []


@pytest.mark.parametrize("status", [429, 500, 529])
async def test_a_review_is_tried_again(rig, status):
    await rig.agent.step(comment(1))
    await rig.say("be brief")
    (await rig.model.review()).respond(status, {"error": {"message": "Overloaded"}})
    (await rig.model.review()).keep_all()
    assert standing((await rig.receipt())["effects"]) == {"e1": "staged"}


@pytest.mark.parametrize("kind", ["sglang", "generic"])
async def test_only_sglang_is_given_a_schema_and_may_refuse_it(start, kind):
    rig = await start(model={"kind": kind})
    await rig.agent.step(comment(1))
    await rig.say("be brief")
    review = await rig.model.review()
    if kind == "sglang":
        schema = review.body["response_format"]["json_schema"]["schema"]
        assert schema["properties"]["drop"]["items"] == {"enum": ["e1"]}
        review.respond(400, {"error": {"message": "no grammar backend"}})
        review = await rig.model.review()
    assert "response_format" not in review.body
    review.keep_all()
    assert standing((await rig.receipt())["effects"]) == {"e1": "staged"}


async def test_a_pause_that_outlasts_the_review_is_not_waited_for(rig):
    await rig.agent.step(comment(1))
    await rig.say("be brief")
    (await rig.model.review()).respond(429, {"error": {}}, **{"Retry-After": "3600"})
    assert "429" in (await rig.receipt())["review"]["problem"]


async def test_a_call_is_quoted_whole_only_if_the_request_does_not_have_it(rig):
    await rig.agent.step(comment(1, "old " * 200 + "END"))
    await rig.agent.step(comment(2, "new " * 200 + "END"))
    await rig.say("be brief")
    question = (await rig.model.review()).messages[-1]["content"]
    assert ("old END" in question, "new END" in question) == (False, True)
    assert question.count("old ") < 25
