"""Faults put into the proxy on purpose, for the rules that no removal of a check sets off."""

from contextlib import contextmanager
from types import SimpleNamespace
from unittest.mock import patch

from revise_proxy.conversation import questions
from revise_proxy.conversation.questions import REPLY, Verdict
from revise_proxy.conversation.words import Intent
from revise_proxy.core import gate
from revise_proxy.core.attempts import Attempts
from revise_proxy.core.ledger import Ledger
from revise_proxy.core.revisions import Op, Revisions
from revise_proxy.core.verdicts import Verdicts
from revise_proxy.handlers import idle
from revise_proxy.handlers.model.relay import Relay
from revise_proxy.receipts import views
from revise_proxy.runtime.runtime import Recorder
from revise_proxy.session import admission, asking, committing, exchange, messages, turns
from revise_proxy.session.exchange import Exchange
from revise_proxy.session.review import Reviewer
from revise_proxy.session.sender import Sender
from revise_proxy.tools.errors import Lost


def _around(owner, name, replacement):
    """`replacement` takes the original first, and then its arguments."""
    original = getattr(owner, name)
    return patch.object(owner, name, lambda *given, **named: replacement(original, *given, **named))


def about_is_ignored():
    return patch.object(gate, "spared", lambda write, revision: False)


def approval_is_ignored():
    return patch.object(gate.Gate, "awaits_approval", lambda self, effect: False)


def a_review_drops_everything():
    return patch.object(asking, "read_verdict", lambda text, asked: Verdict((), tuple(asked)))


def an_addition_is_a_correction():
    def draft(original, self, revision_id, op, text, about=()):
        return original(self, revision_id, Op.REPLACE if op is Op.APPEND else op, text, about)

    return _around(Revisions, "draft_text", draft)


def the_journal_is_not_waited_for():
    async def record(self, event, *facts):
        self._runtime.ledger.check(event)
        return [command for each in (event, *facts) for command in self.note(each)]

    return patch.object(Recorder, "record", record)


def a_restore_does_nothing():
    def apply(original, self, verdict):
        if not verdict.restore:
            original(self, verdict)
        for effect in verdict.restore:
            self.gate.effects.touch(self.gate.effects[effect])

    return _around(Verdicts, "apply", apply)


def a_lost_call_is_retried():
    async def call(original, *given):
        answer = await original(*given)
        return await original(*given) if isinstance(answer, Lost) else answer

    return _around(Sender, "_call", call)


def a_lost_call_counts_as_done():
    async def call(original, *given):
        answer = await original(*given)
        return {} if isinstance(answer, Lost) else answer

    return _around(Sender, "_call", call)


def a_repeat_is_a_new_effect():
    return patch.object(admission, "_same_effect", lambda session, planned: None)


def a_receipt_hides_what_started():
    return _around(views, "receipt", lambda receipt, *of: receipt(*of) | {"unsafe_effects": []})


def no_turn_closes():
    return patch.object(turns, "close_turn", lambda session, recorder: None)


def _no_wait_for_a_verdict(module):
    plain_lock = SimpleNamespace(locked_once_judged=lambda session: session.runtime.locked())
    return patch.object(module, "messages", plain_lock)


@contextmanager
def a_provisional_reply_is_released_before_its_verdict():
    async def go_on(self):
        pass

    def revalidate(original, self, attempt, revisions):
        return None if revisions.pending else original(self, attempt, revisions)

    with (
        patch.object(Relay, "_wait_for_pending_messages", go_on),
        patch.object(Exchange, "lacks_a_pending_message", False),
        _no_wait_for_a_verdict(exchange),
        _around(Attempts, "revalidate", revalidate),
    ):
        yield


def a_call_at_the_gate_does_not_wait():
    return _no_wait_for_a_verdict(admission)


def keeping_the_reply_alone_clears():
    def carry_out(original, self, recorder, review, verdict, asked):
        asked = list(verdict.keep) if REPLY in verdict.keep else asked
        return original(self, recorder, review, verdict, asked)

    return _around(Reviewer, "_carry_out", carry_out)


def a_confused_answer_is_trusted():
    return patch.object(questions, "_check_ids", lambda named, asked: None)


def no_message_is_cleared():
    return patch.object(Revisions, "clear", lambda self, revision: None)


def a_cleared_message_still_holds():
    def clear(original, self):
        for effect in self.gate.held():
            effect.suspicion = "it was held"
        original(self)

    return _around(Ledger, "_clear", clear)


def a_provisional_message_cuts_at_once():
    def revise(original, self, revision, at):
        commands = original(self, revision, at)
        return commands + self._invalidate(revision, at) if revision.provisional else commands

    return _around(Ledger, "_revise", revise)


def an_acknowledgement_is_a_correction():
    def draft(original, session, said, revision_id):
        if said.intent is Intent.ACKNOWLEDGEMENT:
            said = said._replace(intent=Intent.CORRECTION)
        return original(session, said, revision_id)

    return _around(messages, "draft", draft)


def a_drop_does_not_wait_for_the_agent():
    return patch.object(Reviewer, "_awaits_delivery", False)


def a_commit_does_not_wait_for_the_model():
    return patch.object(committing, "has_more_to_hear", lambda session, request, knew: False)


def a_withdrawal_goes_unnoticed():
    return patch.object(idle, "watch_for_a_withdrawal", lambda session: None)
