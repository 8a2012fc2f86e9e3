"""What the proxy itself answers to an MCP call."""

from revise_proxy.conversation import notices
from revise_proxy.conversation.advice import explain
from revise_proxy.conversation.connection import Via
from revise_proxy.conversation.notices import TAG
from revise_proxy.core.effects import Effect, State
from revise_proxy.core.errors import Cause, Refused
from revise_proxy.core.values import JsonObject
from revise_proxy.session import news
from revise_proxy.session.session import Session
from revise_proxy.tools.protocol import EFFECT_META, with_meta

_LISTED = 5
_FENCED = (Cause.STALE, Cause.STOPPED)


def text(message: str) -> JsonObject:
    return {"content": [{"type": "text", "text": message}]}


def error(message: str) -> JsonObject:
    return text(f"{TAG} {message}") | {"isError": True}


CANCELLED = error(
    "The user stopped this call. If it was a write, it may have happened all the same."
)


def with_text(result: JsonObject, message: str) -> JsonObject:
    return result | {"content": [*(result.get("content") or ()), {"type": "text", "text": message}]}


def of_effect(session: Session, effect: Effect, repeated: bool) -> JsonObject:
    if effect.state is State.APPLIED:
        note = f"{TAG} This is the result of {effect.id}, the same call. It was not made twice."
        answer = with_text(effect.result or {}, note)
    elif session.ledger.gate.awaits_approval(effect):
        # A caller that needs the result must not take this for it.
        say = text if effect.write.kind == "staged" else _failure
        answer = say(
            f"{TAG} Not run. {effect.id} waits for the user's approval "
            f"(`revise-proxy keep {effect.id}`). Tell them so, and go on without it."
        )
    elif effect.state is State.STAGED:
        answer = text(_staged(session, effect, repeated))
    elif effect.state is State.IN_DOUBT:
        answer = error(
            f"{effect.id} may or may not have happened: {effect.reason}. Do not repeat it. "
            f"The user settles it with `revise-proxy keep {effect.id}` or `drop {effect.id}`."
        )
    else:
        answer = error(f"{effect.id} is {effect.state}: {effect.reason}")
    return with_meta(answer, {EFFECT_META: {"id": effect.id, "state": effect.state.value}})


async def refusal(session: Session, refused: Refused) -> JsonObject:
    meta = {"refused": refused.cause.value, "token": session.token}
    return with_meta(error(await why_refused(session, refused)), {EFFECT_META: meta})


async def why_refused(session: Session, refused: Refused) -> str:
    parts = [f"Refused, and not run: {explain(refused)}."]
    if session.connection.tells_model is Via.MCP:
        parts += await news.take(session, repeat_unconfirmed=refused.cause in _FENCED)
    elif refused.cause is Cause.STALE:
        parts.append("The user's correction follows. Call again only if it is still wanted.")
    return "\n".join(parts)


async def with_news(session: Session, result: JsonObject) -> JsonObject:
    """With no model route, an answer to a call is our only way to tell the agent anything."""
    told = await news.take(session)
    return with_text(result, "\n".join(told)) if told else result


def not_yet_visible(staged: list[Effect]) -> str:
    listed = "\n".join(f"- {notices.describe(effect)}" for effect in staged[-_LISTED:])
    more = f"\n- and {len(staged) - _LISTED} earlier ones" if len(staged) > _LISTED else ""
    return (
        f"{TAG} This result does not show these staged calls, which have not run:\n{listed}{more}"
    )


def _failure(message: str) -> JsonObject:
    return text(message) | {"isError": True}


def _staged(session: Session, effect: Effect, repeated: bool) -> str:
    lead = "Already staged" if repeated else "Staged"
    parts = [f"{TAG} {lead} as {effect.id}, not run yet. {_when_sent(session)}".rstrip()]
    if blocking := session.ledger.gate.blocking_parents(effect):
        parts.append(f"It cannot be sent before {', '.join(map(str, blocking))} is settled.")
    twins = [
        other
        for other in session.ledger.effects.staged
        if other is not effect
        and (other.write.server, other.write.tool) == (effect.write.server, effect.write.tool)
        and effect.write.edge_to(other.write)
    ]
    if twins and not repeated:
        parts.append(
            f"{notices.describe(twins[-1])} is staged too. If this call replaces it, withdraw it "
            f'with revise_resolve(token="{session.token}", drop=["{twins[-1].id}"]).'
        )
    return "\n".join(parts)


def _when_sent(session: Session) -> str:
    config = session.config
    if config.commit == "manual":
        return "It is sent only when the user runs `revise-proxy commit`."
    if session.connection.commits is not Via.MCP:
        # The model has nothing to do about it, so to say this once is enough.
        return "It is sent when your turn ends." if len(session.ledger.effects.staged) == 1 else ""
    idle = config.commit_after_idle
    otherwise = f", or after {idle:g} s with no call" if idle else ""
    return (
        f"It is sent when you call revise_commit, which you must do before you finish{otherwise}."
    )
