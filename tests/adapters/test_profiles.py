import json

import pytest

from revise_adapters.agents.claude.profile import ClaudeProfile
from revise_adapters.agents.codex.profile import CodexProfile
from revise_adapters.agents.opencode.profile import OpenCodeProfile
from revise_proxy.conversation.history import History
from revise_proxy.models.codec import Message, Role

CLAUDE, CODEX, OPENCODE = ClaudeProfile(), CodexProfile(), OpenCodeProfile()


def claude(kind, **more):
    return {"x-claude-code-session-id": "s", "x-claude-code-request-class": kind} | more


def codex(thread="s", **turn):
    return {"session-id": "s", "thread-id": thread, "x-codex-turn-metadata": json.dumps(turn)}


@pytest.mark.parametrize(
    ("headers", "whose"),
    [
        (claude("main"), "main"),
        (claude("subagent", **{"x-claude-code-agent-id": "t"}), "t"),
        (claude("compaction", **{"x-claude-code-agent-id": "t"}), "compaction"),
        (claude("a-later-kind"), "a-later-kind"),
        (codex(request_kind="turn", thread_source="user"), "main"),
        (codex("t", thread_source="subagent"), "t"),
        (codex(request_kind="compaction", thread_source="user"), "compaction"),
        (codex(thread_source="thread_title"), "thread_title"),
        ({"x-opencode-session-id": "s"}, "main"),
        ({"x-opencode-session-id": "t", "x-parent-session-id": "s"}, "t"),
        ({"x-opencode-session-id": "u", "x-parent-session-id": "t", "x-revise-root": "s"}, "u"),
        ({"x-opencode-session-id": "s", "x-revise-role": "title"}, "title"),
    ],
)
def test_exactly_one_profile_knows_a_request(headers, whose):
    [hints] = filter(None, (profile.identify(headers) for profile in (CLAUDE, CODEX, OPENCODE)))
    assert (hints.session, hints.purpose or hints.thread) == ("s", whose)


@pytest.mark.parametrize(
    ("profile", "text", "words"),
    [
        (CLAUDE, "<b>bold</b> is wrong", "<b>bold</b> is wrong"),
        (CLAUDE, "<system-reminder>x</system-reminder>", None),
        (CLAUDE, "<task-notification>x", None),
        (CLAUDE, "Sent while you were working:\n+ a\n\nb\n\nA note.", "+ a\n\nb"),
        (CODEX, "<turn_aborted>x</turn_aborted>", None),
    ],
)
def test_which_text_is_human(profile, text, words):
    assert profile.words(text) == words


def pasted(text):
    return f'<pasted_content id="a932">\n{text}\n</pasted_content id="a932">'


@pytest.mark.parametrize(
    ("reported", "typed"),
    [
        (pasted("no, see:\nline 1"), "no, see:\nline 1"),
        (f"+ a\n\n{pasted('b')}\n\nc\n\n{pasted('d')}", "+ a\n\nb\n\nc\n\nd"),
        ("what is <pasted_content>?", "what is <pasted_content>?"),
    ],
)
def test_a_paste_is_read_without_its_markup(reported, typed):
    assert CLAUDE.as_typed(reported) == typed


def test_a_notice_that_comes_and_goes_moves_no_anchor():
    notice, task = Message(Role.USER, "<system-reminder>x"), Message(Role.USER, "Task.")
    answer = Message(Role.ASSISTANT, "Done.")

    def tail(*messages):
        return History(CLAUDE.as_heard(messages)).tail

    assert tail(notice, task, answer, notice, task, notice) == tail(task, answer, task)
    # One that stands alone is still a place of its own, which stays once it is answered.
    alone = tail(task, answer, notice)
    assert alone != tail(task)
    assert alone in History(CLAUDE.as_heard([task, answer, notice, answer, task])).positions


def test_a_slash_command_is_recognised_once_expanded():
    expanded = Message(Role.SYSTEM, "<command-name>/review</command-name>")
    assert CLAUDE.carries(expanded, "/review the tests")
    assert not CLAUDE.carries(expanded, "/rev")
