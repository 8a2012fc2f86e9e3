"""The `revise_*` tools, with which an agent sees and settles its own calls."""

from dataclasses import replace
from typing import NamedTuple

from revise_proxy.conversation import notices
from revise_proxy.conversation.records import Claimed, Resolved
from revise_proxy.core.certificate import Certificate
from revise_proxy.core.effects import Decider, Effect
from revise_proxy.core.errors import Cause, Refused
from revise_proxy.core.events import Finished, Judged, Started
from revise_proxy.core.values import Json, JsonObject
from revise_proxy.handlers.mcp import answers
from revise_proxy.runtime.commit import commit, due
from revise_proxy.runtime.runtime import Step
from revise_proxy.session import provenance, turns
from revise_proxy.session.attempts import next_attempt
from revise_proxy.session.session import Session

_NO_ARGUMENTS = {"type": "object", "properties": {}}
_IDS = {"type": "array", "items": {"type": "string"}}

DEFINITIONS: list[JsonObject] = [
    {
        "name": "revise_status",
        "description": "List the user's corrections, and your calls that are staged or held.",
        "inputSchema": _NO_ARGUMENTS,
        "annotations": {"readOnlyHint": True, "openWorldHint": False},
    },
    {
        "name": "revise_commit",
        "description": "Run your staged calls now, in order, and return their results.",
        "inputSchema": _NO_ARGUMENTS,
    },
    {
        "name": "revise_resolve",
        "description": (
            "Confirm that you have read the user's correction, and say which held calls they "
            "still want. It also withdraws a staged call."
        ),
        "inputSchema": {
            "type": "object",
            "properties": {
                "token": {"type": "string", "description": "From the latest revise-proxy message."},
                "keep": _IDS | {"description": "Ids of calls that are still wanted, such as e1."},
                "drop": _IDS | {"description": "Ids of calls to discard or undo."},
            },
            "required": ["token"],
        },
    },
]
NAMES = frozenset(tool["name"] for tool in DEFINITIONS)

INSTRUCTIONS = (
    "These tools are behind revise-proxy, which lets the user correct you while you work. "
    'A call that answers "Staged" has not run yet: do not repeat it, and do not report it as done '
    "unless it has been sent. Its answer says when that will be; revise_commit sends it now. "
    "If a call is refused because the user corrected you, follow the correction, and pass the "
    "token to revise_resolve with the held calls to keep and to drop."
)


class OwnCall(NamedTuple):
    tool: str
    arguments: JsonObject
    ids: tuple[str, ...]


async def call(session: Session, call: OwnCall) -> JsonObject:
    if call.tool == "revise_commit":
        return await _commit(session, call)
    if call.tool == "revise_resolve":
        return await _resolve(session, call)
    return await _status(session, call)


async def _status(session: Session, call: OwnCall) -> JsonObject:
    async with session.runtime.step() as step:
        _claim(session, step, call)
    transcript = session.transcript
    tells = transcript.mcp_alone and not answers.awaits_token(session)  # or every answer does
    told = await answers.news(session, transcript.known_version) if tells else []
    report = _report(session, session.ledger.effects.open, "Nothing is staged or held.")
    return answers.text("\n".join([*told, report, f"The token is {session.token}."]))


async def _commit(session: Session, call: OwnCall) -> JsonObject:
    ledger = session.ledger
    await session.watch.check()
    async with session.runtime.step() as step:
        decision, _ = _claim(session, step, call)
        ledger.gate.check_decision(decision)
        if session.config.commit == "manual":
            raise Refused(Cause.APPROVAL, "only the user commits, with `revise-proxy commit`")
        if session.transcript.mcp_alone and answers.has_undelivered(session):
            raise Refused(Cause.HELD, "the user has said more; act on it, then commit")
        effects, version = due(session.runtime), ledger.version

    report = await commit(
        session.runtime, effects, lambda: not any(r.delta for r in ledger.revisions.since(version))
    )
    async with session.runtime.step() as step:
        if session.transcript.mcp_alone and ledger.version == version and not report.failure:
            turns.close_turn(session, step)
        summary = _tell(session, step, effects, "Nothing was staged.")
    unsent = [f"{effect} was not sent: {refusal}." for effect, refusal in report.refused.items()]
    if report.failure:
        unsent.append(f"The commit stopped, since {report.failure}")
    failed = {"isError": True} if len(report.sent) < len(effects) else {}
    return answers.text("\n".join([summary, *unsent])) | failed


async def _resolve(session: Session, call: OwnCall) -> JsonObject:
    ledger, arguments = session.ledger, call.arguments
    keep, drop = _ids(arguments.get("keep")), _ids(arguments.get("drop"))
    async with session.runtime.step() as step:
        decision, joined = _claim(session, step, call)
        # Where we cannot tell which reply chose this call, the token is the only evidence.
        ledger.gate.check_decision(decision if joined else Certificate(ledger.version))
        if arguments.get("token") != session.token:
            raise Refused(Cause.STALE, "that token is wrong, or the user has said more since")
        if keep or drop:
            await step.record(Judged(Decider.AGENT, ledger.version, keep, drop))
        step.note(Resolved(ledger.version))
    named = [ledger.effects[effect] for effect in keep + drop]
    await session.runtime.until(lambda: not any(e.unwanted and e.busy for e in named))
    async with session.runtime.step() as step:
        return answers.text(_tell(session, step, named + ledger.gate.held(), "Noted. Carry on."))


def _claim(session: Session, step: Step, call: OwnCall) -> tuple[Certificate, bool]:
    """Record the call. Returns what its chooser knew, and whether that is certain."""
    released = session.transcript.outstanding.join(*call)
    decision, attempt = provenance.of_decision(session, released), next_attempt(session.ledger)
    labels = {"kind": "control", "turn": session.transcript.turn, "tool": call.tool}
    step.note(Started(attempt, Certificate(decision.version), labels))
    step.note(Finished(attempt))
    if released is not None:
        step.note(Claimed(released.request, released.call.id, attempt))
    return decision, released is not None


def _tell(session: Session, step: Step, effects: list[Effect], otherwise: str) -> str:
    """Report on `effects`, and on any other change, so that none is reported twice."""
    changes, told = session.ledger.effects.changes, session.transcript.told
    news = [effect for effect in changes[told.changes :] if notices.is_news(effect)]
    if session.transcript.mcp_alone:  # otherwise the caller may be a sub-agent
        step.note(replace(told, changes=len(changes)))
    return _report(session, effects + news, otherwise)


def _report(session: Session, effects: list[Effect], otherwise: str) -> str:
    report = notices.of_effects(session.ledger.gate, effects, session.token)
    return report or f"{notices.TAG} {otherwise}"


def _ids(value: Json) -> tuple[str, ...]:
    ids = [value] if isinstance(value, str) else value or []
    if not isinstance(ids, list) or not all(isinstance(effect, str) for effect in ids):
        raise Refused(Cause.INVALID, '`keep` and `drop` are lists of ids, such as ["e1"]')
    return tuple(ids)
