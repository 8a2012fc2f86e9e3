"""Run a compiled LangGraph graph so that it can be revised, with no edit to its nodes.

LangGraph still does all the scheduling, routing and reducing. At a revision its run is
abandoned and *replayed* on the new inputs, in a new *pass*. Work is kept at two levels. A node
that reads equal values is reused, or continues if it is running. Any other runs again, and gets
its earlier answers for the model and tool calls that it repeats.

    graph, blocking      the wrapper, and a run for code that is not async
    run, replay          the run, and one pass of LangGraph over the graph
    nodes                answering a node by an earlier call of it, or a new one
    briefs, amendments   what a revision changes; replaced outputs and added messages
    receipts             what a revision's receipt may promise
    bytecode, reading    which parts of the state a node can read, and their values now
    calls                one call of a node, and whether it can stand for another
    chat_models, tools   LangChain's calls, answered from the run's memory
    interception, sglang where those are caught, and how a stale request is aborted
    messages,            ids for messages, which must be the same in each pass, or else be ignored
    generated_ids
    checkpoints, store,  what a pass writes, held back until the commit
    cache
    copies, histories    copies of the state, and of its long lists of messages
    loans                the caller's own objects, which each pass must find as they were given
    threads              a pool for each pass
    internals            all that LangGraph does not promise to keep
    self_test            whether that still holds, or each revision must restart the graph
"""

from revise_adapters.langgraph.blocking import SyncRun
from revise_adapters.langgraph.graph import RevisableGraph, revisable
from revise_adapters.langgraph.interception import remember_langchain_calls
from revise_adapters.langgraph.replay import Chunk
from revise_adapters.langgraph.run import LangGraphRun, Retraction

__all__ = [
    "Chunk",
    "LangGraphRun",
    "Retraction",
    "RevisableGraph",
    "SyncRun",
    "remember_langchain_calls",
    "revisable",
]
