"""A LangGraph application that writes a report. Ten nodes run, and six inputs are read."""

from typing import TypedDict

from langgraph.graph import START, StateGraph

BRIEF = {
    "topic": "a new tram line",
    "budget": "80 million",
    "goal": "find sponsors",
    "check": "audit",
    "evidence": "a survey",
    "tone": "formal",
}
REVISIONS = {
    "budget": {"budget": "50 million"},
    "helper's goal": {"goal": "find objections"},
    "policy": {"check": "skim"},
    "reviewer's evidence": {"evidence": "a traffic count"},
    "tone": {"tone": "plain"},
    "global": {"topic": "a new ferry route"},
}
# For each node: the nodes that it follows, and the input that it reads.
SHAPE = {
    "outline": ((), "topic"),
    "history": (("outline",), None),
    "costs": (("outline",), "budget"),
    "helper": (("outline",), "goal"),
    "timeline": (("history",), None),
    "plan": (("costs",), None),
    "advice": (("helper",), None),
    "check": (("timeline", "plan"), "check"),
    "review": (("advice",), "evidence"),
    "report": (("check", "review"), "tone"),
}

State = TypedDict("State", {"brief": dict} | dict.fromkeys(SHAPE, str))


def nodes(ask):
    async def outline(state):
        return {"outline": await ask("outline", f"Outline {state['brief']['topic']}.")}

    async def history(state):
        return {"history": await ask("history", f"Give the history of {state['outline']}")}

    async def costs(state):
        prompt = f"With {state['brief']['budget']}, cost {state['outline']}"
        return {"costs": await ask("costs", prompt)}

    async def helper(state):
        return {"helper": await ask("helper", f"{state['brief']['goal']} for {state['outline']}")}

    async def timeline(state):
        return {"timeline": await ask("timeline", f"Put dates to {state['history']}")}

    async def plan(state):
        return {"plan": await ask("plan", f"Make a plan from {state['costs']}")}

    async def advice(state):
        return {"advice": await ask("advice", f"Advise on {state['helper']}")}

    async def audit(state):
        return {"check": await ask("check", f"Audit {state['plan']} by {state['timeline']}")}

    async def skim(state):
        return {"check": await ask("check", f"Skim {state['plan']} and {state['timeline']}")}

    async def review(state):
        prompt = f"Given {state['brief']['evidence']}, review {state['advice']}"
        return {"review": await ask("review", prompt)}

    async def report(state):
        prompt = f"In a {state['brief']['tone']} tone, sum up {state['check']} {state['review']}"
        return {"report": await ask("report", prompt)}

    return [outline, history, costs, helper, timeline, plan, advice, audit, skim, review, report]


def build(ask, wrap=lambda node: node, cache_policy=lambda name: None):
    graph = StateGraph(State)
    for node in nodes(ask):
        graph.add_node(node.__name__, wrap(node), cache_policy=cache_policy(node.__name__))
    for name, (parents, _) in SHAPE.items():
        if name not in ("check", "report"):
            graph.add_edge(*parents or [START], name)
    graph.add_conditional_edges("plan", lambda state: state["brief"]["check"], ["audit", "skim"])
    for name in ("audit", "skim", "review"):
        graph.add_edge(name, "report")
    return graph
