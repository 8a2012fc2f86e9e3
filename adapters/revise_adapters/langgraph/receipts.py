"""What a receipt may promise. The ledger knows what a revision touches, but not all that follows.

A node that runs again may write anything, and a router may choose anything. So `reuse` and
`continue` are said only of a node that has neither before it. Of the rest the receipt says
`recheck`: the next pass keeps such a node if it is given equal values.
"""

from revise_adapters.langgraph import internals
from revise_adapters.langgraph.briefs import Brief, Position, Progress
from revise_adapters.langgraph.calls import Call, reading_for
from revise_adapters.langgraph.replay import Replay
from revise_proxy.core.plan import Action
from revise_proxy.core.revisions import Op
from revise_proxy.core.values import JsonObject
from revise_proxy.workflow.observations import delta_of

RECHECK = "recheck"
_PROMISES = (Action.REUSE, Action.CONTINUE)


def correct(
    receipt: JsonObject, replay: Replay | None, brief: Brief, calls: list[Call]
) -> set[Call]:
    """Change the ledger's receipt to say no more than is proved. Returns the proved calls."""
    actions = {each["attempt"]: each for each in receipt["actions"]}
    proved: set[Call] = set()
    for call in sorted(calls, key=lambda call: call.position):
        if (entry := actions.get(call.attempt)) is None:
            if call.is_running:  # an earlier revision has put it in doubt
                action = Action.CANCEL if call.tied or receipt["op"] == Op.CANCEL else RECHECK
                entry = {"attempt": call.attempt, "node": call.node, "action": action}
                receipt["actions"].append(entry | {"reason": "it was in doubt already"})
        elif entry["action"] == Action.CANCEL and call.is_running and not call.tied:
            entry["action"] = RECHECK
        elif entry["action"] in _PROMISES:
            if call.is_spoilt or call.error is not None:
                entry["action"] = Action.RECOMPUTE if call.ended.is_set() else Action.CANCEL
                entry["reason"] = _why_it_is_redone(call)
            elif doubt := _doubt(call, replay, brief, proved):
                entry.update(action=RECHECK, reason=doubt)
            else:
                proved.add(call)
    return proved


def overwritten(graph: internals.Graph, old: Brief, new: Brief, progress: Progress) -> list[str]:
    """A note for each patched input that a node has overwritten, and may overwrite again."""
    patched = dict.fromkeys(path.artifact for path in delta_of(old.inputs, new.inputs))
    return [
        f'{key!r} is an input that {writes[-1].node} overwrites: at="output" patches that output'
        for key in patched
        if (writes := progress.writes.get(key)) and internals.is_overwritten(graph, key)
    ]


def _why_it_is_redone(call: Call) -> str:
    if call.error is not None:
        return "it failed"
    return "it did something that cannot be replayed, such as a change in place"


def _doubt(call: Call, replay: Replay | None, brief: Brief, proved: set[Call]) -> str | None:
    if replay is None or call not in replay.standing:
        return "the last pass had not come to it"
    added = [each.position for each in set(brief.additions) ^ set(replay.brief.additions)]
    if call.position >= min(added, default=Position(call.position.root_step + 1)):
        return "the state gains something before it"
    if call.has_read_the_store:
        return "it read the store"
    step = call.position.root_step
    before = [
        other for other in replay.standing if replay.may_precede(other, call.invocation, step)
    ]
    if unproved := [other.node for other in before if other not in proved]:
        return f"it follows {unproved[0]}, which may run again"
    finished = {other.node for other in before}
    if any(internals.routes_after(replay.graph, node) for node in _starts(call.node) | finished):
        return "it follows a router, which runs again"
    if not internals.is_read_as_written(call.invocation, reading_for(call.invocation)):
        return "a reducer or the state's class builds its input anew"
    return None


def _starts(node: str) -> set[str]:
    """The entry of the root graph, and of each subgraph around the node."""
    names = node.split("/")
    return {"/".join([*names[:depth], "__start__"]) for depth in range(len(names))}
