"""Everything that the proxy says to a model."""

import json
from collections.abc import Iterable, Sequence

from revise_proxy.core.effects import ENDED_BY_STOP, Breach, Decider, Effect, Kind, State
from revise_proxy.core.gate import Gate
from revise_proxy.core.revisions import Op, Revision
from revise_proxy.core.selectors import MEMBERS, Selector
from revise_proxy.core.values import Json
from revise_proxy.models.codec import Message, Role

TAG = "[revise-proxy]"
CUT_SHORT = "[cut short]"
CARRY_ON = "Answer if asked, then carry on."
KEEP_IN_SUMMARY = "Write the summary that was asked for, and keep the user's words in it."
ONLY_THE_USER = f"{TAG} Not run: only the user gives a `revise:` control. Ask them to."

_LABEL_LIMIT = 160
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
    if revision.provisional:
        return f"{TAG} The user says:\n{revision.text}"
    return f"{TAG} The user corrects you:\n{revision.text}"


def of_effects(gate: Gate, effects: Iterable[Effect], token: str | None) -> str | None:
    """Where each effect stands. With no `token`, the agent has no `revise_resolve` to call."""
    listed = sorted({e.id: e for e in effects}.values(), key=lambda effect: effect.index)
    if not listed:
        return None
    lines = [f"{TAG} Your calls:"]
    lines += [f"- {describe(effect)}: {_for_the_model(gate, effect)}" for effect in listed]
    if token and any(gate.why_held(e) and not e.write.undone_by_snapshot for e in listed):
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


def of_unfinished_reply(text: str, inline: bool) -> Message:
    """Text that the user has read stays in the history, since their message may point at it."""
    if inline:
        return Message(Role.USER, f"{TAG} You had written:\n{text} {CUT_SHORT}", inline=True)
    return Message(Role.ASSISTANT, f"{text} {CUT_SHORT}")


def describe(effect: Effect, limit: int = _LABEL_LIMIT) -> str:
    return f"{effect.id} {label(effect, limit)}"


def label(effect: Effect, limit: int = _LABEL_LIMIT) -> str:
    """Enough of a call to tell it from others. At the usual limit, an edit is just its files."""
    write, trace = effect.write, effect.trace
    if command := write.delivery.get("command"):
        text = f"{write} `{shorten(command, limit)}`"
    elif trace is not None and trace["files"] and limit <= _LABEL_LIMIT:
        text = str(write)
    else:
        text = label_of_call(str(write), write.arguments, limit)
    if trace is None:
        return text
    if files := [f"{file['path']} ({file['change']})" for file in trace["files"]]:
        text += f" [files: {_listed(files)}]"
    if trace["uncovered"]:
        text += f" [also changed, and cannot be undone: {_listed(trace['uncovered'])}]"
    return text


def label_of_call(tool: str, arguments: Json, limit: int = _LABEL_LIMIT) -> str:
    if isinstance(arguments, dict):  # or one long value would hide the short ones after it
        arguments = {
            name: shorten(value, limit // 2) if isinstance(value, str) else value
            for name, value in arguments.items()
        }
    return f"{tool} {shorten(json.dumps(arguments, ensure_ascii=False), limit)}"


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
    """Whether a change to it leaves the model with a wrong idea of where it stands."""
    if effect.outdated_by is not None or effect.was_ended or effect.breaches:
        return True
    if effect.write.delegated and effect.state in (State.SENDING, State.APPLIED):
        # The agent ran it, so the model has the result, and needs only the user's word on it.
        by_user = effect.decided_by is Decider.USER and not effect.write.is_staged_command
        return by_user or effect.unwanted
    simply_kept = effect.revocable and effect.decided_by not in (None, Decider.USER)
    return not simply_kept and (effect.write.kind is Kind.STAGED or effect.decided_by is not None)


def _listed(paths: list[str]) -> str:
    more = f" and {len(paths) - _PATHS_LISTED} more" if len(paths) > _PATHS_LISTED else ""
    return ", ".join(paths[:_PATHS_LISTED]) + more


def _for_the_model(gate: Gate, effect: Effect) -> str:
    if effect.is_running:
        return "still running"
    if effect.breaches:
        told = [_of_breach(effect, breach) for breach in effect.breaches]
        return "; ".join([_how_it_ended(gate, effect).removesuffix("."), *told])
    return _how_it_ended(gate, effect)


def _of_breach(effect: Effect, breach: Breach) -> str:
    files = f"{_listed(list(breach.paths))}, which the user has forbidden (`{breach.rule}`)"
    if not breach.claimed:
        return (
            f"{files}, changed while it ran. That may be the user's own save, so do not revert it. "
            "If this call did it, tell the user, and do not repeat it"
        )
    if effect.unwanted:
        return f"it changed {files}. Do not try to get round this, and tell the user"
    return f"the user has let its change to {_listed(list(breach.paths))} stand"


def _how_it_ended(gate: Gate, effect: Effect) -> str:
    if not effect.was_ended:
        return _where_it_stands(gate, effect)
    cause = "the user said stop" if effect.result == ENDED_BY_STOP else "the user does not want it"
    ended = f"ended part-way, as {cause}, and not by a fault of its own"
    if effect.state is State.APPLIED and not effect.unwanted:
        return f"{ended}; what it had done stands"
    return f"{ended}; {_where_it_stands(gate, effect)}"


def _where_it_stands(gate: Gate, effect: Effect) -> str:
    why = f" ({effect.reason})" if effect.reason else ""
    by_user = effect.decided_by is Decider.USER
    if held := gate.why_held(effect):
        if effect.is_applied_edit:
            return "still in place, though nobody has checked it against the user's message"
        ran = "it ran, but is" if effect.state is State.APPLIED else "not run, and"
        return f"{ran} held, as {held}"
    if gate.awaits_approval(effect):
        return "not run; it waits for the user's approval"
    if effect.state is State.STAGED and effect.write.is_staged_command:
        return "still staged, and runs when your turn ends; do not repeat it"
    if effect.state is State.STAGED and not effect.sendable:
        return "not run; the user has approved it, so make the same call again"
    if effect.state is State.UNDONE and effect.trace:
        return f"undone{' by the user' if by_user else ''}; its changes to those files are gone"
    if effect.state is State.APPLIED and not (effect.end_was_reported or effect.unwanted):
        return "its end was never reported, so the user may have declined it"
    if effect.state is State.APPLIED and effect.outdated_by and not effect.unwanted:
        return f"done, but its result is out of date, as {effect.outdated_by} was undone"
    if effect.state is State.APPLIED and not effect.unwanted:
        return f"done. {shorten(result_text(effect.result), _RESULT_LIMIT)}".rstrip()
    if effect.state is State.STAGED and effect.reason:
        return f"not run, and still staged{why}; do not repeat it"
    return {
        State.STAGED: "still staged, and will be sent; do not repeat it",
        State.SENDING: "being sent",
        State.FAILED: f"failed{why}",
        State.IN_DOUBT: f"may or may not have happened{why}; do not repeat it",
        State.DROPPED: f"dropped{' by the user' if by_user else ''}{why}, not run",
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
