"""A node that runs again gets its earlier answers, and a call that nobody wants is aborted."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import count

import pytest
from langchain_core.messages import AIMessage, HumanMessage, ToolMessage
from langchain_core.rate_limiters import BaseRateLimiter
from langgraph.graph import END, START, StateGraph
from langgraph.types import RetryPolicy, Send
from pydantic import BaseModel

from revise_adapters.langgraph import Retraction, revisable
from tests.support.gates import Gates, quiet
from tests.support.graphs import BUDGET, CITY, TRIP, Chat, Provider, State, chain, revised, settled


def city_of(state):
    """A node that passes the state to this runs again at each revision."""
    return state["plan"]["city"]


async def astreamed(model, prompt):
    return "".join([chunk.text async for chunk in model.astream(prompt)])


async def ainvoked(model, prompt):
    return (await model.ainvoke(prompt)).text


WAYS = {
    "invoke": lambda model, prompt: model.invoke(prompt).text,
    "batch": lambda model, prompt: model.batch([prompt])[0].text,
    "stream": lambda model, prompt: "".join(chunk.text for chunk in model.stream(prompt)),
    "a loop of its own": lambda model, prompt: asyncio.run(ainvoked(model, prompt)),
    "ainvoke": ainvoked,
    "astream": astreamed,
}


def asking(provider, way="ainvoke", prompts=lambda state: [city_of(state)]):
    ask, model = WAYS[way], Chat(provider=provider)

    async def awaiting(state):
        return {"out": [await ask(model, prompt) for prompt in prompts(state)]}

    def blocking(state):
        return {"out": [ask(model, prompt) for prompt in prompts(state)]}

    return chain(("ask", awaiting if way in ("ainvoke", "astream") else blocking)).compile()


async def until_remembered(run, calls=1):
    while run.report()["model"]["remembered"]["calls"] < calls:
        await quiet(1)


@pytest.mark.parametrize("way", WAYS)
async def test_a_loop_asks_only_about_what_is_new(way):
    graph = asking(provider := Provider(), way, lambda state: state["guests"])
    state = await revised(graph, {"guests": ["Bo", "Ann"]})
    assert (state["out"], provider.asked) == (["re Bo", "re Ann"], ["Ann", "Bo"])


@pytest.mark.parametrize("way", WAYS)
async def test_a_call_in_flight_is_joined(way):
    async with revisable(asking(provider := Provider(gated=True), way)).start(TRIP) as run:
        await provider.gates.reached("Oslo")
        await run.revise(BUDGET)
        await until_remembered(run)
        provider.gates.open()
        assert (await run.result())["out"] == ["re Oslo"]
    assert (provider.asked, run.report()["calls"]) == (["Oslo"], {"ask": 2})


@pytest.mark.parametrize("way", ["ainvoke", "astream"])
async def test_a_call_that_another_replaces_is_aborted(way, no_grace):
    async with revisable(asking(provider := Provider(gated=True), way)).start(TRIP) as run:
        await provider.gates.reached("Oslo")
        await run.revise(CITY)
        await provider.gates.left_by_cancellation("Oslo")
        provider.gates.open()
        assert (await run.result())["out"] == ["re Rome"]
    assert run.report()["model"]["aborted"]["calls"] == 1


async def test_a_call_in_flight_waits_while_the_calls_before_it_are_made(no_grace):
    provider = Provider(gated=True)
    graph = asking(provider, prompts=lambda state: [city_of(state), "pack"])
    provider.gates.open("Oslo")
    async with revisable(graph).start(TRIP) as run:
        await provider.gates.reached("pack")
        await run.revise(CITY)
        await provider.gates.reached("Rome")
        await quiet()
        provider.gates.open("Rome")
        await until_remembered(run)
        provider.gates.open()
        await run.result()
    assert provider.asked == ["Oslo", "pack", "Rome"]


async def test_the_call_of_a_branch_that_is_gone_is_aborted(no_grace):
    provider = Provider(gated=True)
    builder = StateGraph(State).add_node("visit", asking(provider, prompts=lambda s: s["guests"]))
    builder.add_conditional_edges(
        START, lambda state: [Send("visit", {"guests": [each]}) for each in state["guests"]]
    )
    async with revisable(builder.compile()).start({"guests": ["Ann", "Bo"]}) as run:
        await provider.gates.reached("Ann", "Bo")
        await run.revise({"guests": ["Bo"]})
        await provider.gates.left_by_cancellation("Ann")
        assert provider.gates.waiting == ["Bo"]


async def test_cancel_and_leaving_the_run_abort_at_once():
    async with revisable(asking(provider := Provider(gated=True))).start(TRIP) as run:
        await provider.gates.reached("Oslo")
        await run.revise(op="cancel")
        await provider.gates.left_by_cancellation("Oslo")
        await run.revise(CITY)
        await provider.gates.reached("Rome")
    assert provider.gates.cancelled == {"Oslo": 1, "Rome": 1}


async def test_equal_calls_in_one_pass_stay_apart_and_keep_their_order():
    samples = count()
    provider = Provider(reply=lambda _: str(next(samples)))
    graph = asking(provider, prompts=lambda state: ["Roll"] * len(state["guests"]))
    state = await revised(graph, {"guests": "ab"}, {"guests": "a"}, {"guests": "abc"})
    assert state["out"] == ["0", "1", "2"]


async def test_a_node_that_ends_spoilt_before_the_pass_comes_to_it_gives_up_its_calls():
    model = Chat(provider=(provider := Provider()))
    gates = Gates()

    async def in_place(state):
        await model.ainvoke("pack")
        await gates.wait("packed")
        state["guests"].append("Bo")

    async with revisable(chain(in_place).compile()).start(TRIP) as run:
        await gates.reached("packed")
        gates.open()  # so it ends just after the revision, which has promised that it continues
        await run.revise(BUDGET)
        assert (await run.result())["guests"] == ["Ann", "Bo"]
    assert provider.asked == ["pack"]


async def test_a_failure_is_not_remembered():
    replies = iter([ConnectionError(), "up"])

    def reply(prompt):
        if isinstance(outcome := next(replies), Exception):
            raise outcome
        return outcome

    assert (await revised(asking(Provider(reply=reply)), BUDGET))["out"] == ["up"]


async def test_a_retry_asks_again():
    replies = iter(["many", "7"])
    model = Chat(provider=Provider(reply=lambda _: next(replies)))
    retry = RetryPolicy(initial_interval=0, jitter=False, retry_on=ValueError)
    builder = StateGraph(State).add_edge(START, "ask")
    builder.add_node(
        "ask", lambda s: {"out": int(model.invoke(city_of(s)).text)}, retry_policy=retry
    )
    assert (await revised(builder.compile(), BUDGET))["out"] == 7


async def test_a_nodes_own_time_out_ends_its_call():
    model = Chat(provider=(provider := Provider(gated=True)))

    async def impatient(state):
        asked = asyncio.create_task(model.ainvoke("Oslo"))
        await provider.gates.reached("Oslo")
        asked.cancel()
        await provider.gates.left_by_cancellation("Oslo")

    await revised(chain(impatient).compile())
    assert provider.gates.cancelled == {"Oslo": 1}


@pytest.mark.parametrize(
    "model_for",
    [
        lambda provider, budget: Chat(provider=provider, temperature=budget / 100),
        lambda provider, budget: Chat(provider=provider).bind(max_tokens=budget),
        lambda provider, budget: Chat(provider=provider).bind(stop=[str(budget)]),
    ],
)
async def test_a_model_that_a_node_builds_is_known_by_its_settings(model_for):
    def ask(state):
        model_for(provider, state["plan"]["budget"]).invoke(city_of(state))

    provider = Provider()
    await revised(chain(ask).compile(), {"guests": []}, BUDGET)
    assert provider.asked == ["Oslo", "Oslo"]


async def test_structured_output_with_a_schema_that_the_node_defines():
    provider = Provider(reply=lambda _: [("Hotel", {"stars": 3})])

    class Structured(Chat):
        def bind_tools(self, tools, **options):
            return self.bind(tools=[each.model_json_schema() for each in tools])

    def ask(state):
        class Hotel(BaseModel):
            stars: int

        model = Structured(provider=provider).with_structured_output(Hotel)
        return {"out": model.invoke(city_of(state)).stars}

    assert ((await revised(chain(ask).compile(), BUDGET))["out"], provider.asked) == (3, ["Oslo"])


async def test_generated_ids_are_no_difference_but_what_they_pair_is():
    model, ids = Chat(provider=(provider := Provider())), map(str, count())

    def ask(state):
        one, other = next(ids), next(ids)
        calls = [{"name": "f", "args": {"id": n}, "id": id} for n, id in enumerate([one, other])]
        answered = one if city_of(state) == "Oslo" else other
        model.invoke([AIMessage("", tool_calls=calls), ToolMessage("42", tool_call_id=answered)])
        model.invoke(f"Sum up {[HumanMessage('Hi', id=next(ids))]}")

    await revised(chain(ask).compile(), BUDGET, CITY)
    assert [prompt[:3] for prompt in provider.asked] == [" | ", "Sum", " | "]


async def test_changing_a_reply_in_place_does_not_change_what_is_remembered():
    model = Chat(provider=Provider())

    def ask(state):
        (reply := model.invoke(city_of(state))).content += "!"
        return {"out": reply.content}

    assert (await revised(chain(ask).compile(), BUDGET, {"guests": []}))["out"] == "re Oslo!"


async def test_a_router_keeps_its_choice():
    routes = iter(["go", END])
    model = Chat(provider=Provider(reply=lambda _: next(routes)))
    builder = StateGraph(State).add_node("go", lambda state: {"out": state["plan"]["budget"]})
    builder.add_conditional_edges(START, lambda state: model.invoke(city_of(state)).text)
    assert (await revised(builder.compile(), BUDGET))["out"] == 80


async def test_only_a_real_request_waits_for_the_rate_limiter():
    class Counting(BaseRateLimiter):
        permits = 0

        def acquire(self, *, blocking=True):
            self.permits += 1

        aacquire = None

    model = Chat(provider=Provider(), rate_limiter=Counting())
    await revised(chain(("ask", lambda s: {"out": model.invoke(city_of(s))})).compile(), BUDGET)
    assert model.rate_limiter.permits == 1


@pytest.mark.parametrize("recovery", ["suffix", "restart", "wait"])
async def test_the_baselines_remember_nothing(recovery):
    await revised(asking(provider := Provider()), BUDGET, start={"recovery": recovery})
    assert provider.asked == ["Oslo", "Oslo"]


async def test_outside_a_run_nothing_is_remembered():
    graph = asking(provider := Provider())
    await revised(graph)
    await graph.ainvoke(TRIP)
    await graph.ainvoke(TRIP)
    assert provider.repeats == {"Oslo": 3}


async def test_the_report_counts_calls_and_tokens():
    graph = asking(Provider(), prompts=lambda state: [city_of(state), "pack"])
    async with revisable(graph).start(TRIP) as run:
        await settled(run)
        await run.revise(CITY)
        await run.result()
    report = run.report()
    counts = {fate: (it["calls"], it["tokens"]["prompt"]) for fate, it in report["model"].items()}
    assert counts == {"made": (3, 30), "remembered": (1, 10), "aborted": (0, 0)}
    assert (report["model_calls"], report["tokens"]["completion"]) == (3, 6)


@pytest.mark.parametrize("has_ended", [False, True])
@pytest.mark.parametrize("style", ["narrow", "wide", "in place", "in a subgraph"])
async def test_after_a_retraction_each_token_comes_once(style, has_ended):
    model = Chat(provider=(provider := Provider(gated=not has_ended)))

    async def narrow(state):
        return {"messages": [await model.ainvoke(state["plan"]["city"])]}

    async def wide(state):
        return {"messages": [await model.ainvoke(city_of(state))]}

    async def in_place(state):
        state["guests"].append("Bo")
        return {"messages": [await model.ainvoke(state["plan"]["city"])]}

    nodes = {"narrow": narrow, "wide": wide, "in place": in_place}
    graph, shown = chain(("say", nodes.get(style) or chain(narrow).compile())).compile(), ""
    async with revisable(graph).start(TRIP, stream_mode="messages", subgraphs=True) as run:
        await (settled(run) if has_ended else provider.gates.reached("Oslo"))
        await run.revise(BUDGET)
        async for event in run.stream():
            shown = "" if isinstance(event, Retraction) else shown + event.data[0].text
            if isinstance(event, Retraction):
                await quiet(200)
                provider.gates.open()
    assert (shown, provider.asked) == ("re Oslo", ["Oslo"])


async def test_a_cancelled_thread_starts_no_new_call():
    model, ended = Chat(provider=(provider := Provider(gated=True))), threading.Semaphore(0)

    def stubborn(state):
        try:
            for day in "12":
                with suppress(Exception):
                    model.invoke(f"{state['plan']['city']} {day}")
        finally:
            ended.release()

    async with revisable(chain(stubborn).compile()).start(TRIP) as run:
        await provider.gates.reached("Oslo 1")
        await run.revise(CITY)
        provider.gates.open()
        await run.result()
    await asyncio.to_thread(lambda: ended.acquire() and ended.acquire())
    assert provider.asked == ["Oslo 1", "Rome 1", "Rome 2"]


async def test_cancelled_threads_do_not_hold_up_the_next_pass():
    asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(1))
    model = Chat(provider=(provider := Provider(gated=True)))
    builder = StateGraph(State).add_node("ask", lambda s: {"out": model.invoke(city_of(s)).text})
    builder.add_conditional_edges(START, lambda state: "ask")  # this needs a thread too
    provider.gates.open("Rome")
    async with revisable(builder.compile()).start(TRIP) as run:
        await provider.gates.reached("Oslo")
        await run.revise(CITY)
        assert (await run.result())["out"] == "re Rome"
    provider.gates.open()
    assert await asyncio.to_thread(len, "as ever") == 7


@pytest.mark.parametrize("on_a_copy", [False, True])
async def test_a_setting_changed_after_langchain_described_the_model_counts(on_a_copy):
    class Serialisable(Chat):
        @classmethod
        def is_lc_serializable(cls):
            return True

    async def ask(state):
        model = shared.model_copy() if on_a_copy else shared
        model.temperature = dict(state)["plan"]["budget"] / 100
        await model.ainvoke("Hello.")

    shared = Serialisable(provider=(provider := Provider()))
    await shared.ainvoke("Warm up.")
    await revised(chain(ask).compile(), CITY, BUDGET)
    assert provider.repeats == {"Hello.": 2}
