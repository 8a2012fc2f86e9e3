"""Faults put into the proxy on purpose, for the rules that no removal of a check sets off."""

from unittest.mock import patch

from revise_proxy.conversation.questions import Verdict
from revise_proxy.core import gate
from revise_proxy.core.revisions import Op, Revisions
from revise_proxy.core.verdicts import Verdicts
from revise_proxy.receipts import views
from revise_proxy.runtime.runtime import Recorder
from revise_proxy.session import admission, asking, turns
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
