"""The `revise_*` tools, with which an agent sees and settles its own calls."""

from revise_proxy.conversation import notices
from revise_proxy.conversation.connection import Via
from revise_proxy.conversation.notices import TAG
from revise_proxy.core.errors import Cause, Refused
from revise_proxy.core.values import Json, JsonObject
from revise_proxy.handlers.mcp import answers
from revise_proxy.session import committing, judging, news, recording
from revise_proxy.session.calls import Call
from revise_proxy.session.session import Session

_NO_ARGUMENTS = {"type": "object", "properties": {}}
_IDS = {"type": "array", "items": {"type": "string"}}

# These are in every prompt, so they are brief. A message that needs one spells the call out.
DEFINITIONS: list[JsonObject] = [
    {
        "name": "revise_status",
        "description": "List your staged and held calls.",
        "inputSchema": _NO_ARGUMENTS,
        "annotations": {"readOnlyHint": True, "openWorldHint": False},
    },
    {
        "name": "revise_commit",
        "description": "Run your staged calls now, to get their results.",
        "inputSchema": _NO_ARGUMENTS,
    },
    {
        "name": "revise_resolve",
        "description": "Confirm the user's correction, and keep or drop calls by id.",
        "inputSchema": {
            "type": "object",
            "properties": {"token": {"type": "string"}, "keep": _IDS, "drop": _IDS},
            "required": ["token"],
        },
    },
]
NAMES = frozenset(tool["name"] for tool in DEFINITIONS)

INSTRUCTIONS = (
    "These tools are behind revise-proxy, which lets the user correct you while you work. "
    'A call that answers "Staged" has not run yet: do not repeat it, or report it as done. '
    "revise_commit sends it now. If the user's correction refuses a call, follow the correction, "
    "and give its token to revise_resolve."
)


async def call(session: Session, call: Call) -> JsonObject:
    if call.tool == "revise_commit":
        return await _commit(session, call)
    if call.tool == "revise_resolve":
        return await _resolve(session, call)
    return await _status(session, call)


async def _status(session: Session, call: Call) -> JsonObject:
    await recording.record_control_call(session, call)
    told = []
    # While a token is awaited, every answer carries the news anyway.
    if session.connection.tells_model is Via.MCP and not news.awaits_token(session):
        told = await news.take(session, repeat_unconfirmed=True)
    ledger, token = session.ledger, session.token
    report = notices.of_effects(ledger.gate, ledger.effects.open, token)
    report = report or f"{TAG} Nothing is staged or held."
    return answers.text("\n".join([*told, report, f"The token is {token}."]))


async def _commit(session: Session, call: Call) -> JsonObject:
    committed = await committing.for_agent(session, call)
    report = committed.report
    lines = [await news.report_on(session, committed.effects) or f"{TAG} Nothing was staged."]
    lines += [f"{effect} was not sent: {refusal}." for effect, refusal in report.refused.items()]
    if report.failure:
        lines.append(f"The commit stopped, since {report.failure}")
    answer = answers.text("\n".join(lines))
    if len(report.sent) < len(committed.effects):
        answer["isError"] = True
    return answer


async def _resolve(session: Session, call: Call) -> JsonObject:
    keep, drop = _ids(call.arguments.get("keep")), _ids(call.arguments.get("drop"))
    named = await judging.for_agent(session, call, keep, drop)
    report = await news.report_on(session, named + session.ledger.gate.held())
    return answers.text(report or f"{TAG} Noted. Carry on.")


def _ids(value: Json) -> tuple[str, ...]:
    ids = [value] if isinstance(value, str) else value or []
    if not isinstance(ids, list) or not all(isinstance(effect, str) for effect in ids):
        raise Refused(Cause.INVALID, '`keep` and `drop` are lists of ids, such as ["e1"]')
    return tuple(ids)
