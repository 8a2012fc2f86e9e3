"""What the reviewing model is shown: the agent's last request, and a question about the session."""

from collections.abc import Callable
from dataclasses import dataclass

from revise_proxy.conversation import notices
from revise_proxy.conversation.history import History
from revise_proxy.conversation.questions import Item, Question
from revise_proxy.conversation.transcript import Transcript
from revise_proxy.core.effects import Decider, Effect, State
from revise_proxy.core.ledger import Ledger
from revise_proxy.core.revisions import Op, Revision
from revise_proxy.models.generation import ModelRequest

_UNSEEN_CALL_LIMIT = 4000  # for a call that the model cannot look up in its own history
_NEXT_CALLS_LISTED = 10


@dataclass(frozen=True, slots=True)
class LastRequest:
    """The main thread's latest request. A review extends it, so that the prompt cache hits."""

    request: ModelRequest
    history: History
    version: int
    inline: bool
    text_so_far: Callable[[], str]  # of its reply
    calls_so_far: Callable[[], list[str]]  # the tools that its reply has begun to call


def messages_to_judge_by(
    ledger: Ledger, transcript: Transcript, held: list[Effect]
) -> list[Revision]:
    """All that the user has said since the oldest of the held calls was decided."""
    versions = [max(ledger.attempts[e.attempt].certificate.version, e.kept_at) for e in held]
    versions += [revision.version - 1 for revision in ledger.revisions.pending]
    return [
        revision
        for revision in ledger.revisions.since(min(versions))
        if revision.op is not Op.CONTROL
        and (revision.delta or not revision.exact)
        and revision.id not in transcript.inbox.withdrawn
    ]


def question_about(
    ledger: Ledger, transcript: Transcript, last: LastRequest, held: list[Effect]
) -> Question:
    messages = [notices.of_revision(r) for r in messages_to_judge_by(ledger, transcript, held)]
    in_history = {call_id for message in last.history.messages for call_id in message.call_ids}
    items = []
    for effect in held:
        made = transcript.outstanding.claimed_by(effect.attempt)
        if made is not None and made.call.id in in_history:
            label = notices.label(effect)
        else:
            label = notices.label(effect, _UNSEEN_CALL_LIMIT)
        ran, kept_by_user = effect.state is State.APPLIED, effect.decided_by is Decider.USER
        items.append(Item(effect.id, label, ran, kept_by_user, effect.suspicion, effect.is_running))
    if not ledger.revisions.pending:
        return Question(messages, items)

    listed = {effect.attempt for effect in held}
    next_calls = [
        notices.label_of_call(released.call.name, released.call.arguments)
        for released in transcript.outstanding.calls
        if released.attempt not in listed and released.call.id not in in_history
    ]
    next_calls += last.calls_so_far()
    return Question(messages, items, True, next_calls[:_NEXT_CALLS_LISTED])
