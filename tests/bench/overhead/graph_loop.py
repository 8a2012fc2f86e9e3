"""The CPU of a run that nobody revises, against plain LangGraph: 50 steps over 200 messages."""

import asyncio
import gc
import time
from uuid import uuid4

from langchain_core.language_models.fake_chat_models import FakeListChatModel
from langchain_core.messages import AIMessage, HumanMessage
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.graph import END, START, MessagesState, StateGraph

from revise_adapters.langgraph import revisable
from tests.bench.records import recording, rotated

STEPS, MESSAGES, ROUNDS = 50, 200, 21
MODEL = FakeListChatModel(responses=["Noted."])


async def bare(state):
    return {"messages": [AIMessage(f"Noted {len(state['messages'])}.")]}


async def asking(state):
    return {"messages": [await MODEL.ainvoke(state["messages"])]}


CASES = {
    "bare": (bare, lambda: None),
    "with a model call": (asking, lambda: None),
    "with a model call and a checkpointer": (asking, InMemorySaver),
}


def loop(node, checkpointer):
    def until_done(state):
        return "step" if len(state["messages"]) < MESSAGES + STEPS else END

    builder = StateGraph(MessagesState).add_node("step", node).add_edge(START, "step")
    return builder.add_conditional_edges("step", until_done).compile(checkpointer)


async def cpu_seconds(graph):
    kinds = (HumanMessage, AIMessage)
    history = [kinds[at % 2](f"Message {at}. " + "word " * 40) for at in range(MESSAGES)]
    config = {"configurable": {"thread_id": uuid4().hex}, "recursion_limit": 2 * STEPS}
    gc.collect()
    began = time.process_time()
    state = await graph.ainvoke({"messages": history}, config)
    spent = time.process_time() - began
    assert len(state["messages"]) == MESSAGES + STEPS
    return spent


async def main():
    with recording("graph_loop") as record:
        for case, (node, checkpointer) in CASES.items():
            for number in range(-1, ROUNDS):  # the first round only warms up
                plain = loop(node, checkpointer())
                for name, graph in rotated(
                    {"LangGraph": plain, "ours": revisable(plain)}.items(), number
                ):
                    seconds = await cpu_seconds(graph)
                    if number >= 0:
                        record(case=f"{case}, ms", round=number, of=name, value=1000 * seconds)


if __name__ == "__main__":
    asyncio.run(main())
