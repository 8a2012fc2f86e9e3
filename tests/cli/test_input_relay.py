"""The relay between an editor and the agent's stdin."""

import json
import os
import select
import threading
from contextlib import contextmanager
from queue import Queue

import click
import pytest

from revise_adapters.agents.claude import stream_json
from revise_adapters.agents.codex import steering
from revise_proxy.cli import input_relay
from revise_proxy.plugin import InputMessage


def user(content, **fields):
    return {"type": "user", "message": {"role": "user", "content": content}} | fields


def text(words):
    return {"type": "text", "text": words}


def encoded(line):
    return json.dumps(line).encode() + b"\n"


@contextmanager
def relay(report):
    """The editor's end, and the agent's."""
    source, editor = os.pipe()
    os.set_blocking(source, False)  # as some editors leave it
    with (
        input_relay.relayed(stream_json.message_in, report, source) as stdin,
        os.fdopen(editor, "wb", buffering=0) as sending,
        os.fdopen(stdin, "rb", closefd=False) as receiving,
    ):
        yield sending, receiving
    os.close(source)


def test_every_byte_arrives_whatever_the_lines_are():
    odd = [user(None), user([1]), user([text(7)]), {"type": "user"}, [], user("x" * 300_000)]
    sent = b"".join(map(encoded, odd)) + b"\xff not JSON\r\n\n" + encoded(user("last")).strip()
    reported = []
    with relay(reported.append) as (editor, agent):
        threading.Thread(target=lambda: (editor.write(sent), editor.close())).start()
        assert agent.read() == sent
    assert reported == [InputMessage("x" * 300_000), InputMessage("last")]


def test_the_proxy_has_a_message_before_the_agent_does():
    readable = Queue()
    with relay(lambda _: readable.put(select.select([agent], [], [], 0)[0])) as (editor, agent):
        editor.write(encoded(user("no")))
        assert readable.get() == []
        editor.close()
        assert agent.read() == encoded(user("no"))


def test_a_proxy_that_is_starting_again_is_asked_again(monkeypatch):
    monkeypatch.setattr(input_relay, "_RETRY_SECONDS", 0)
    tries = []

    def report(message):
        tries.append(message.text)
        if len(tries) < 3:
            raise click.ClickException("no answer")

    with relay(report) as (editor, agent):
        editor.write(encoded(user("no")))
        editor.close()
        assert (agent.read(), tries) == (encoded(user("no")), ["no"] * 3)


def test_a_hung_proxy_does_not_keep_lines_from_the_agent(monkeypatch):
    monkeypatch.setattr(input_relay, "_PATIENCE_SECONDS", 0)
    sent, over = encoded(user("no")) + encoded({"type": "control_request"}), threading.Event()
    with relay(lambda _: over.wait()) as (editor, agent):
        editor.write(sent)
        editor.close()
        assert agent.read() == sent
    over.set()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (user("no"), "no"),
        (user("/tmp/a.py is wrong", priority="next"), "/tmp/a.py is wrong"),
        (user([text("not this"), {"type": "image"}, text("but that")]), "not this\nbut that"),
        (user("/compact now"), None),
        (user("then add a test", priority="later"), None),
        (user("some context", shouldQuery=False), None),
        (user("no", origin={"kind": "human"}), "no"),
        (user("a job has ended", origin={"kind": "task-notification"}), None),
        (user("go on", isSynthetic=True), None),
        (user("for a helper", parent_tool_use_id="call"), None),
        (user([{"type": "tool_result", "content": "no"}]), None),
        ({"type": "control_response"}, None),
    ],
)
def test_only_what_claudes_user_means_for_this_turn_is_a_message(line, words):
    assert stream_json.message_in(line) == (words and InputMessage(words))


@pytest.mark.parametrize(
    ("method", "items", "message"),
    [
        ("turn/steer", [text("no"), {"type": "localImage"}], InputMessage("no", "one")),
        ("turn/start", [text("no")], InputMessage("no", "one")),
        ("turn/steer", [{"type": "localImage"}], None),
        ("turn/interrupt", [], None),
    ],
)
def test_a_message_for_codex_names_its_thread(method, items, message):
    line = {"id": 1, "method": method, "params": {"threadId": "one", "input": items}}
    assert steering.message_in(line) == message
