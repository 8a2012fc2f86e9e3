"""The certificates of a turn's requests and calls.

A prompt holds the whole of its thread, so a request inherits the reads of the one before
it, and a write those of the request that chose it. Validity then follows from an
attempt's own reads. That is what lets a conversation go on after a correction, on top of
work that the correction has put out of date. Parents are kept as a label, to be shown.
"""

from dataclasses import replace
from typing import NamedTuple

from revise_proxy.conversation.classify import Arrival, Hints
from revise_proxy.conversation.history import History
from revise_proxy.conversation.outstanding import OutstandingCall
from revise_proxy.core.certificate import Certificate, Mode
from revise_proxy.core.labels import Labels
from revise_proxy.core.revisions import INSTRUCTIONS
from revise_proxy.core.selectors import Selector, Use
from revise_proxy.session.calls import BuiltinCall, Call, McpCall
from revise_proxy.session.session import Session

_INSTRUCTIONS = Selector(INSTRUCTIONS, use=Use.CONTROL)


class Choice(NamedTuple):
    """Where a call came from."""

    released: OutstandingCall | None  # the model's own call, if that is known
    certificate: Certificate  # what the agent knew when it chose the call


def of_request(
    session: Session, history: History, arrival: Arrival, hints: Hints
) -> tuple[Certificate, Labels]:
    """The certificate and the labels of a model request."""
    ledger, transcript = session.ledger, session.transcript
    labels = Labels(kind="model", turn=transcript.turn, thread=arrival.thread)
    if not arrival.follows_instructions:
        return Certificate(ledger.version), labels

    if hints.reads is None:
        certificate = _undeclared(session, ledger.version)
    else:
        certificate = Certificate(ledger.version, (_INSTRUCTIONS, *hints.reads))
    parents = []
    if (previous := _previous_request(session, history)) is not None:
        certificate = _with_reads(certificate, ledger.attempts[previous].certificate)
        parents.append(previous)
    answered = transcript.outstanding.of_thread(arrival.thread, history.answered_calls)
    parents += [known.attempt for known in answered if known.attempt]
    return certificate, labels | {"parents": parents}


def choice_of(session: Session, call: Call) -> Choice:
    """Trace a call back to the reply that chose it."""
    outstanding, thread = session.transcript.outstanding, None
    if isinstance(call, BuiltinCall):
        thread = call.thread
        released = (
            outstanding.named(call.ids, thread)
            or outstanding.script(thread, session.profile.script_tool)
            or outstanding.join(call.tool, call.arguments)
        )
    elif isinstance(call, McpCall) and call.server_tool is None:
        released = None  # a resource is read by the client, and no reply names it
    else:
        released = outstanding.join(call.tool, call.arguments, call.ids)
    if released is not None:
        return choice_of_released(session, released)
    # No reply is known, so assume the oldest version that the agent could have acted on.
    oldest = outstanding.oldest(thread)
    version = session.transcript.knowledge.confirmed if oldest is None else oldest.version
    return Choice(None, _undeclared(session, version))


def choice_of_released(session: Session, released: OutstandingCall) -> Choice:
    return Choice(released, session.ledger.attempts[released.request].certificate)


def _with_reads(certificate: Certificate, other: Certificate) -> Certificate:
    reads = tuple(dict.fromkeys(certificate.reads + other.reads))
    mode = max(certificate.mode, other.mode, key=list(Mode).index)
    return replace(certificate, reads=reads, mode=mode)


def _undeclared(session: Session, version: int) -> Certificate:
    """The certificate of an attempt that declares no reads, and so may read any artifact."""
    artifacts = [Selector(name) for name in session.ledger.revisions.typed_artifacts]
    mode = Mode.COARSE if artifacts else Mode.COMPLETE
    return Certificate(version, (_INSTRUCTIONS, *artifacts), mode=mode)


def _previous_request(session: Session, history: History) -> str | None:
    replies, last_answer = session.transcript.replies, history.last_answer
    earlier = (anchor for at, anchor in reversed(history.anchors.items()) if at < last_answer)
    return next((replies[anchor] for anchor in earlier if anchor in replies), None)
