"""Three LangGraph applications in the styles that people write, and their revisions.

None was written for the adapter. They pass the state to helpers, change it in place, build
messages with fresh ids, and loop over calls. Each takes a chat model, and a `cache_policy` for
all its nodes.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, TypedDict

from langchain_core.messages import HumanMessage, SystemMessage
from langchain_core.tools import tool
from langgraph.graph import END, START, MessagesState, StateGraph
from langgraph.prebuilt import ToolNode, tools_condition
from langgraph.types import Send


@dataclass(frozen=True)
class Application:
    build: Callable
    inputs: dict
    revisions: dict  # each is what changes: a `patch` of the inputs, or of the `configurable`
    configurable: dict


class Research(TypedDict, total=False):
    question: str
    topics: list
    audience: str
    notes: Annotated[list, operator.add]
    report: str


class Branch(MessagesState):
    notes: Annotated[list, operator.add]


class BranchOutput(TypedDict):
    notes: Annotated[list, operator.add]


def research(model, cache_policy):
    """Map-reduce: a subgraph for each topic, then a draft, a critique and a final text."""

    async def gather(state: Branch, config):
        messages = list(state["messages"])
        for lap in range(config["configurable"]["depth"]):
            messages.append(await model.ainvoke([*messages, HumanMessage(f"Search {lap}.")]))
        return {"messages": messages}

    async def condense(state: Branch):
        prompt = f"Condense these findings: {[each.content for each in state['messages']]}"
        return {"notes": [(await model.ainvoke(prompt)).content]}

    def fan_out(state):
        briefs = (f"For '{state['question']}', study {topic}." for topic in state["topics"])
        return [Send("study", {"messages": [HumanMessage(brief)]}) for brief in briefs]

    def notes_of(state):
        return "\n".join(state["notes"])

    async def write(state):
        draft = await model.ainvoke(f"Draft a report from:\n{notes_of(state)}")
        critique = await model.ainvoke([draft, HumanMessage("What is missing?")])
        final = [SystemMessage(f"Write for {state['audience']}."), draft, critique]
        return {"report": (await model.ainvoke(final)).content}

    branch = StateGraph(Branch, output_schema=BranchOutput).add_edge(START, "gather")
    branch.add_sequence([gather, condense])
    graph = StateGraph(Research).add_node("study", branch.compile(), cache_policy=cache_policy)
    graph.add_node(write, cache_policy=cache_policy).add_edge("study", "write")
    return graph.add_conditional_edges(START, fan_out)


class Errand(MessagesState):
    style: str
    reply: str


def agent(model, cache_policy):
    """A loop of a model and its tools, with a triage before it and a rewording after it."""

    @tool
    def weather(place: str) -> str:
        """The forecast."""
        return f"Rain in {place}."

    def request_of(state):
        return state["messages"][0].content

    def triage(state):
        return "act" if model.invoke(f"Is this in scope? {request_of(state)}").content else END

    def act(state):
        prompt = [SystemMessage("You plan trips."), *state["messages"]]
        return {"messages": [model.bind_tools([weather]).invoke(prompt)]}

    def reword(state, config):
        language = config["configurable"]["language"]
        styled = model.invoke(f"Make this {state['style']}: {state['messages'][-1].content}")
        state["reply"] = model.invoke(f"Put this in {language}: {styled.content}").content
        return state

    graph = StateGraph(Errand)
    for name, node in {"act": act, "tools": ToolNode([weather]), "reword": reword}.items():
        graph.add_node(name, node, cache_policy=cache_policy)
    graph.add_conditional_edges(START, triage).add_edge("tools", "act")
    return graph.add_conditional_edges("act", tools_condition, {"tools": "tools", END: "reword"})


class Desk(TypedDict, total=False):
    data: Annotated[dict, operator.or_]
    decision: str


def analysts(model, cache_policy):
    """Analysts side by side, each of which loops over the tickers and writes into a shared dict."""

    def facts_of(state, ticker):
        return f"{ticker} up to {state['data']['until']}"

    def analyst(name):
        def analyse(state):
            data = state["data"]
            signals = {
                t: model.invoke(f"As {name}, rate {facts_of(state, t)}.") for t in data["tickers"]
            }
            data["signals"][name] = {ticker: reply.content for ticker, reply in signals.items()}
            return {"data": data}

        return analyse

    def risk(state):
        data = state["data"]
        data["limits"] = {}
        for ticker in data["tickers"]:
            signals = [data["signals"][name][ticker] for name in sorted(data["signals"])]
            data["limits"][ticker] = model.invoke(f"Limit {ticker}, given {signals}.").content
        return {"data": data}

    def decide(state):
        data = state["data"]
        return {"decision": model.invoke(f"Spend {data['cash']} within {data['limits']}.").content}

    graph, names = StateGraph(Desk), ["value", "growth", "news"]
    for name in names:
        graph.add_node(name, analyst(name), cache_policy=cache_policy).add_edge(START, name)
    graph.add_node(risk, cache_policy=cache_policy).add_node(decide, cache_policy=cache_policy)
    return graph.add_edge(names, "risk").add_edge("risk", "decide")


APPLICATIONS = {
    "research": Application(
        research,
        {"question": "a tram line", "topics": ["cost", "noise", "jobs"], "audience": "voters"},
        {
            "nothing": {"patch": {"audience": "voters"}},
            "one more topic": {"patch": {"topics": ["cost", "noise", "jobs", "safety"]}},
            "the audience": {"patch": {"audience": "engineers"}},
            "a deeper search": {"configurable": {"depth": 3}},
            "global": {"patch": {"question": "a ferry route"}},
        },
        {"depth": 2},
    ),
    "agent": Application(
        agent,
        {"messages": [("user", "Compare Oslo Rome Bern")], "style": "brief"},
        {
            "nothing": {"patch": {"style": "brief"}},
            "the style": {"patch": {"style": "warm"}},
            "the language": {"configurable": {"language": "French"}},
            "one more message": {
                "patch": {"messages": [("user", "Compare Oslo Rome Bern"), ("user", "No trains.")]}
            },
            "global": {"patch": {"messages": [("user", "Compare Oslo Rome Riga")]}},
        },
        {"language": "English"},
    ),
    "analysts": Application(
        analysts,
        {"data": {"tickers": ["AAA", "BBB", "CCC"], "until": "May", "cash": 100, "signals": {}}},
        {
            "nothing": {"patch": {"data": {"cash": 100}}},
            "one more ticker": {"patch": {"data": {"tickers": ["AAA", "BBB", "CCC", "DDD"]}}},
            "one ticker less": {"patch": {"data": {"tickers": ["AAA", "CCC"]}}},
            "the cash": {"patch": {"data": {"cash": 50}}},
            "global": {"patch": {"data": {"until": "June"}}},
        },
        {},
    ),
}
