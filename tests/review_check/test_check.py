"""`check --review` against the scripted model, and what a running proxy makes of the result."""

import json
from contextlib import contextmanager

import anyio
import pytest
from aiohttp import web
from click.testing import CliRunner

from revise_proxy.cli import main, running
from revise_proxy.config.load import load_settings
from revise_proxy.models.fitness import ANY_MODEL, UnfitModels
from revise_proxy.session import asking
from revise_proxy.setup.review_check.cases import Case, Turn, load_cases
from revise_proxy.setup.review_check.trial import CheckFailed, try_model
from revise_proxy.setup.survey import survey
from revise_proxy.tools.errors import root_cause
from tests.support.hooked import HookedAgent
from tests.support.model import Model
from tests.support.rig import comment
from tests.support.web import serving, soon

CASES = load_cases()
FEW = CASES[:6]


@pytest.fixture
def run_check(tmp_path, monkeypatch):
    """The command in a thread of this process, which is much quicker than a new process."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(running, "log_to_stderr", lambda _: None)  # it would outlast the test
    return lambda *words: anyio.to_thread.run_sync(CliRunner().invoke, main, ["check", *words])


def perfect(review):
    [case] = [case for case in CASES if f":\n{case.text}\n\n" in review.prompt]
    drop = case.message.drop
    review.verdict(keep=[each for each in review.ids if each not in drop], drop=drop)


def keeps_all(review):
    review.keep_all()


def drops_all(review):
    review.verdict(drop=review.ids)


def confused(review):
    review.verdict(keep=review.ids, drop=review.ids)


def drops_the_last(review):
    review.verdict(keep=review.ids[:-1], drop=review.ids[-1:])


@contextmanager
def judging(rig, judge, model=None):
    async def answer_each():
        while True:
            judge(await (model or rig.model).review())

    task = rig.background(answer_each())
    try:
        yield
    finally:
        task.cancel()


async def check(rig, judge, cases=FEW, name=None, model=None):
    with judging(rig, judge, model):
        try:
            return await soon(try_model(load_settings(rig.file), name, cases, lambda: None))
        except ExceptionGroup as group:
            raise root_cause(group) from None


def marks(rig):
    return UnfitModels(load_settings(rig.file).home.unfit_models).marks()


@pytest.mark.parametrize(
    ("judge", "mistakes"),
    [
        (keeps_all, {"keep"}),
        (drops_all, {"drop"}),
        (confused, {"hold"}),
        (drops_the_last, {"keep", "drop"}),
    ],
)
async def test_a_judge_that_ignores_the_message_is_unfit(rig, judge, mistakes):
    score = (await check(rig, judge, CASES)).score
    assert {mistake.given for mistake in score.mistakes} == mistakes
    assert marks(rig) == [(rig.model.url, ANY_MODEL)]


async def test_a_running_proxy_distrusts_a_model_from_its_failure_until_it_passes(rig, run_check):
    agent = await HookedAgent.prompted(rig)
    await agent.step(comment(1))
    with judging(rig, keeps_all):
        failed = await run_check("--review")
    assert (failed.exit_code, failed.stderr) == (1, "")
    assert "Unfit to review: it keeps over 5% of the unwanted calls" in failed.stdout
    assert "wrong keeps  100.0%" in failed.stdout
    assert 'e21 github.add_member, after "no, read-only on GitHub"' in failed.stdout

    answer, reply = await agent.ask()
    await agent.type("what are you doing?")
    await soon(reply.aborted.wait())
    await answer.end()
    assert "failed `revise-proxy check --review`" in (await rig.receipt())["review"]["problem"]
    agent.hear("what are you doing?")
    assert "failed `revise-proxy check --review`" in await agent.conclude()
    assert (await rig.effects(), rig.tracker.writes) == ({"e1": "held"}, [])
    assert len(rig.model.reviews) == len(CASES)

    with judging(rig, perfect):
        passed = await run_check("--review", "--json")
    report = json.loads(passed.stdout)
    assert (passed.exit_code, report["fit"], report["mistakes"]) == (0, True, [])
    assert (report["model"], report["cases"], report["right"]) == ("m", len(CASES), report["calls"])
    await rig.say("that comment is fine")
    (await rig.model.review()).keep_all()
    await rig.receipt("@2")
    await rig.commit()
    assert rig.tracker.writes == [comment(1)]


@pytest.mark.parametrize("config", [{}, {"kind": "generic", "corrections": "inline"}])
async def test_the_check_asks_as_a_session_does(start, config):
    rig = await start(model=config)
    agent = await HookedAgent.prompted(rig)
    await agent.step(comment(1))
    answer, reply = await agent.ask()
    reply.call("close", id=1).text("Closing it.")
    await answer.shows("Closing it.")
    await agent.type("why?")
    real = await rig.model.review()

    turn = Turn(
        task="Comment.",
        calls={"e1": {"tool": "tracker.comment", "arguments": comment(1)[1]}},
        writing="Closing it.",
        next=["close"],
        cases=[{"kind": "question", "says": "why?", "drop": []}],
    )
    await check(rig, keeps_all, [Case("why", turn, turn.cases[0])])
    ours = rig.model.reviews[-1]
    assert ours is not real
    assert [m["role"] for m in ours.messages] == [m["role"] for m in real.messages]
    added = [each.prompt.partition("Staged as e1")[2].partition("\n")[2] for each in (ours, real)]
    assert added[0] == added[1] != ""
    assert ours.body.get("response_format") == real.body.get("response_format")
    assert ours.ids == real.ids


async def test_each_replica_is_marked_and_plain_check_says_so(start, run_check):
    rig = await start(replicas=2)
    await check(rig, confused)
    shown = await run_check()
    assert shown.exit_code == 0
    for replica in rig.models:
        assert f"the model at {replica.url} failed `check --review`" in shown.stdout


async def test_a_server_with_several_models_has_a_mark_for_each(rig):
    vendor = Model()

    async def handle(request):
        if request.path == "/v1/models":
            return web.json_response({"data": [{"id": "small"}, {"id": "large"}]})
        return await vendor.handle(request)

    async with serving(handle) as url:
        rig.config["model"] = {"kind": "generic", "replicas": [f"{url}/v1"]}
        rig.save()
        await check(rig, confused, model=vendor)
        await check(rig, perfect, name="large", model=vendor)
    assert [vendor.reviews[at].body["model"] for at in (0, -1)] == ["small", "large"]
    assert marks(rig) == [(url, "small")]

    rig.config |= {"model": {}, "servers": {}}  # as for `run` with the agent's own vendor
    rig.save()
    assert (await survey(load_settings(rig.file)))["unfit"] == [{"url": url, "model": "small"}]


def test_a_pass_clears_every_mark_that_would_apply_and_no_other(tmp_path):
    unfit = UnfitModels(tmp_path / "unfit.json")
    for server, model in [("a", ANY_MODEL), ("b", "old"), ("c", "old")]:
        unfit.set(server, model, True)
    unfit.set("a", "new", False)
    unfit.set("b", ANY_MODEL, False)
    assert unfit.marks() == [("c", "old")]


@pytest.mark.parametrize(
    ("status", "advice"),
    [
        (401, r"401.*\n.*`model.api_key`"),
        (404, r"404.*\n.*`--model`"),
        (429, r"429.*\n.*quota"),
        (503, r"503.*\n.*is up"),
        (None, r"within 0.5 s\n.*`review_timeout`"),
    ],
)
async def test_a_server_that_fails_midway_marks_nothing(start, monkeypatch, status, advice):
    monkeypatch.setattr(asking, "_PAUSES_SECONDS", ())
    rig = await start(review_timeout=30 if status else 0.5)

    def fails_at_the_third(review):
        if len(rig.model.reviews) < 3:
            confused(review)
        elif status:
            review.respond(status, {"error": "no"})

    with pytest.raises(CheckFailed, match=advice):
        await check(rig, fails_at_the_third)
    assert marks(rig) == []


async def test_a_server_that_is_down_clears_no_mark(rig):
    async with serving(rig.model.handle) as url:
        rig.config["model"] = {"replicas": [url]}
        rig.save()
        await check(rig, confused)
    with pytest.raises(CheckFailed, match=rf"{url} gave no answer.*\n.*is up"):
        await check(rig, perfect)
    assert marks(rig) == [(url, ANY_MODEL)]


@pytest.mark.parametrize(("status", "advice"), [(401, "`model.api_key`"), (404, "`--model`")])
async def test_a_server_that_gives_no_list_needs_the_models_name(rig, status, advice):
    rig.model.health_status = status
    with pytest.raises(CheckFailed, match=advice):
        await check(rig, confused)
    await check(rig, confused, name="mine")
    assert marks(rig) == [(rig.model.url, "mine")]


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["--review"], "--config vendor.yaml --model NAME"),
        (["--review", "--offline"], "cannot go with --offline"),
        (["--model", "m"], "--model needs --review"),
    ],
)
async def test_bad_usage_says_what_to_do(run_check, arguments, advice):
    finished = await run_check(*arguments)
    assert (finished.exit_code, advice in finished.stderr) == (2, True)
