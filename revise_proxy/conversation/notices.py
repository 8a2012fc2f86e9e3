"""Everything that the proxy says to a model."""

import json
from collections.abc import Iterable, Sequence

from revise_proxy.core.effects import Decider, Effect, Kind, State
from revise_proxy.core.gate import Gate
from revise_proxy.core.revisions import Op, Revision
from revise_proxy.core.selectors import MEMBERS, Selector
from revise_proxy.core.values import Json

TAG = "[revise-proxy]"
CARRY_ON = "Answer the user if they asked something, then carry on with the rest of the task."
KEEP_IN_SUMMARY = "Write the summary that was asked for, and keep the user's words in it."

_ARGUMENT_LIMIT = 400
_RESULT_LIMIT = 2000
_PATHS_LISTED = 20


def of_revision(revision: Revision) -> str:
    if revision.forbid is not None:
        return f"{TAG} The user has forbidden `{revision.forbid}`. Such calls will be refused."
    if revision.lift is not None:
        return f"{TAG} The user allows `{revision.lift}` again."
    if revision.exact:
        paths = [path for path in revision.delta if path.path[-1:] != (MEMBERS,)]
        if len(paths) > _PATHS_LISTED:
            paths = [Selector(revision.artifact)]
        changes = "\n".join(f"- {path} {_now(revision.value, path.path)}" for path in paths)
        lead = f"{TAG} The user changed `{revision.artifact}`. These values replace any others:"
        return f"{lead}\n{changes}\n{revision.text}".rstrip()
    if revision.op is Op.CANCEL:
        return f"{TAG} The user stopped you here.\n{revision.text}".rstrip()
    if revision.op is Op.APPEND:
        return f"{TAG} The user adds:\n{revision.text}"
    return f"{TAG} The user corrects you:\n{revision.text}"


def of_effects(gate: Gate, effects: Iterable[Effect], token: str | None) -> str | None:
    """Where each effect stands. With no `token`, the agent has no `revise_resolve` to call."""
    listed = sorted({e.id: e for e in effects}.values(), key=lambda effect: effect.index)
    if not listed:
        return None
    lines = [f"{TAG} Where your earlier calls stand:"]
    lines += [f"- {describe(effect)}: {_standing(gate, effect)}" for effect in listed]
    if token and any(gate.why_held(effect) for effect in listed):
        lines.append(
            f'Decide on held calls with revise_resolve(token="{token}", keep=[ids], drop=[ids]).'
        )
    return "\n".join(lines)


def of_outside_edits(files: Sequence[Selector]) -> str | None:
    if not files:
        return None
    listed = _listed(list(dict.fromkeys("/".join(file.path) for file in files)))
    return f"{TAG} Edited outside your calls, so what you read is out of date: {listed}."


def of_refused_calls(refusals: Iterable[str]) -> str:
    listed = "\n".join(f"- {refusal}" for refusal in refusals)
    return (
        f"{TAG} Your last reply was discarded, and none of its calls ran:\n{listed}\n"
        "Do not try to get round this. Go on without it, and tell the user."
    )


def of_failed_commit(failure: str) -> str:
    return (
        f"{TAG} Your turn's staged calls were not all sent: {failure}\n"
        "Mend this if you can. Otherwise tell the user plainly what was not done."
    )


def review_question(gate: Gate, revisions: Sequence[Revision], held: Sequence[Effect]) -> str:
    corrections = "\n".join(of_revision(revision) for revision in revisions)
    calls = "\n".join(
        f"- {describe(effect, limit=4000)} "
        f"({'already ran; a drop undoes it' if effect.state is State.APPLIED else 'not yet run'}; "
        f"held as {gate.why_held(effect)})"
        for effect in held
    )
    return (
        f"{corrections}\n\n{TAG} Do not go on with the task yet, and call no tool. "
        f"You made these calls before the user said that:\n{calls}\n\n"
        "Drop each call that the user no longer wants, or that would now be wrong. Keep the rest. "
        'Answer with this JSON alone, naming every id once: {"keep": ["e…"], "drop": ["e…"]}'
    )


def describe(effect: Effect, limit: int = _ARGUMENT_LIMIT) -> str:
    arguments = json.dumps(effect.write.arguments, ensure_ascii=False)
    text = f"{effect.id} {effect.write} {shorten(arguments, limit)}"
    if (trace := effect.trace) is None:
        return text
    if files := [f"{file['path']} ({file['change']})" for file in trace["files"]]:
        text += f" [files: {_listed(files)}]"
    if trace["uncovered"]:
        text += f" [also changed, and cannot be undone: {_listed(trace['uncovered'])}]"
    return text


def result_text(result: Json) -> str:
    """The readable part of a tool's result."""
    if not isinstance(result, dict):
        return ""
    content = result.get("content")
    blocks = content if isinstance(content, list) else []
    texts = [str(block["text"]) for block in blocks if isinstance(block, dict) and "text" in block]
    if not texts and "structuredContent" in result:
        texts = [json.dumps(result["structuredContent"], ensure_ascii=False)]
    return "\n".join(texts)


def shorten(text: str, limit: int) -> str:
    return text if len(text) <= limit else f"{text[:limit]}… ({len(text) - limit} more characters)"


def is_news(effect: Effect) -> bool:
    """Whether its state may differ from what the call itself answered."""
    judged = effect.decided_by is not None or effect.outdated_by is not None
    return effect.write.kind is Kind.STAGED or judged


def _listed(paths: list[str]) -> str:
    more = f" and {len(paths) - _PATHS_LISTED} more" if len(paths) > _PATHS_LISTED else ""
    return ", ".join(paths[:_PATHS_LISTED]) + more


def _standing(gate: Gate, effect: Effect) -> str:
    why = f" ({effect.reason})" if effect.reason else ""
    by_user = effect.decided_by is Decider.USER
    if held := gate.why_held(effect):
        ran = "it ran, but is" if effect.state is State.APPLIED else "not run, and"
        return f"{ran} held, as {held}"
    if gate.awaits_approval(effect):
        return "not run; it waits for the user's approval"
    if effect.state is State.STAGED and not effect.sendable:
        return "not run; the user has approved it, so make the same call again"
    if effect.state is State.UNDONE and effect.trace:
        return f"undone{' by the user' if by_user else ''}; its changes to those files are gone"
    if effect.state is State.APPLIED and effect.outdated_by and not effect.unwanted:
        return f"done, but its result is out of date, as {effect.outdated_by} was undone"
    if effect.state is State.APPLIED and not effect.unwanted:
        return f"done. {shorten(result_text(effect.result), _RESULT_LIMIT)}".rstrip()
    return {
        State.STAGED: "still staged, and will be sent; do not repeat it",
        State.SENDING: "being sent",
        State.FAILED: f"failed{why}",
        State.IN_DOUBT: f"may or may not have happened{why}; do not repeat it",
        State.DROPPED: f"dropped{' by the user' if by_user else ''}{why}; it has not happened",
        State.APPLIED: "being undone",
        State.UNDOING: "being undone",
        State.UNDONE: f"undone{' by the user' if by_user else ''}{why}",
        State.UNDO_FAILED: f"unwanted, but it could not be undone{why}",
    }[effect.state]


def _now(value: Json, path: tuple[str, ...]) -> str:
    while path:
        members = value.items() if isinstance(value, dict) else enumerate(value or ())
        # A key that holds slashes spans several segments.
        by_path = {Selector("").child(key).path: member for key, member in members}
        length = next((n for n in range(1, len(path) + 1) if path[:n] in by_path), None)
        if length is None or not (
            length == len(path) or isinstance(by_path[path[:length]], dict | list)
        ):
            return "was removed"
        value, path = by_path[path[:length]], path[length:]
    return f"is now {shorten(json.dumps(value, ensure_ascii=False), _RESULT_LIMIT)}"
