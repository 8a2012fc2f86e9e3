"""Whatever a parser is given, it answers, or raises the error that it declares.

A parser that refused everything would pass that, so each is also given its undamaged input.
"""

import json
from contextlib import suppress
from itertools import pairwise
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from ruamel.yaml import YAML

from revise_proxy.config.errors import ConfigError
from revise_proxy.config.load import load_settings, resolved
from revise_proxy.config.server import ServerConfig
from revise_proxy.conversation.questions import NoVerdict, read_verdict
from revise_proxy.core.bans import first_ban
from revise_proxy.core.selectors import Selector
from revise_proxy.models.apis import APIS
from revise_proxy.models.codec import Cut, Edits, Message, ModelError, Role
from revise_proxy.models.replicas import Replica
from revise_proxy.policy.builtins import BuiltinPolicy
from revise_proxy.policy.footprint import file_names, footprint, parse_path
from revise_proxy.policy.presets import load_rules
from revise_proxy.policy.rule_lint import LintedPolicy
from revise_proxy.policy.rules import UndoRule
from revise_proxy.policy.undo import CannotUndo, undo_arguments
from revise_proxy.tools.lines import as_message, encode_line, fields_of, parse_line
from revise_proxy.wire.sse import SseEvent, SseParser
from tests.config.test_load import FULL
from tests.policy.test_rule_lint import TOOLS
from tests.support.chat import ChatExchange
from tests.support.fuzzing import ODD_TEXT, PROMPTS, damaged, fuzz, mutated, text_of
from tests.support.streams import everything

CODEX = BuiltinPolicy({}, "codex", load_rules("revise_adapters.agents.codex", "tools.yaml"))
ARGUMENTS = {"id": 1, "a": [{"b": "x"}, {"b": "y/z"}], "path": "../b.py"}
LINE = {"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": {"name": "a", "_meta": {}}}
ERROR_LINE = {"jsonrpc": "2.0", "id": 1, "error": {"code": 1, "message": "a"}}
VERDICT = {"keep": ["e1"], "drop": ["e2"]}
CONFIG = FULL.replace("${", "${UNSET:-").replace(":-}", "}") + "limits: {body: 1MiB, nesting: 9}\n"
_PLACEHOLDERS = ("{id}", "{a.b}", "{a.0.b}", "{a.²}", "{a.%s}" % ("9" * 5000), "{path}", "{x}")
templates = text_of(*_PLACEHOLDERS, "{{", "}", "file:", "#members", *ODD_TEXT)


def payloads_of(api):
    if api == "chat/completions":
        request = SimpleNamespace(path_qs="", headers={})
        exchange = ChatExchange(request, {"stream_options": {"include_usage": True}})
        exchange.reasoning("Hm").text("Hi").call("bash", command="ls").finish()
        stream = exchange.written()
    else:
        stream = everything(api, "plain")
    return [json.loads(e.data) for e in SseParser().feed(stream) if e.data != b"[DONE]"]


def events_of(api, payloads):
    done = [SseEvent(b"[DONE]")] * (api == "chat/completions")
    return [*map(SseEvent.of, payloads), *done]


STREAMS = {api: payloads_of(api) for api in APIS}


@fuzz
@given(text_of("data:", "event:", " ", ":", "\n", "\r", "\ufeff", "a", "\u2028"), st.data())
def test_sse_gives_the_same_events_wherever_it_is_cut(text, data):
    stream, parser = text.encode() + b"\n\n", SseParser()
    cuts = sorted(data.draw(st.lists(st.integers(0, len(stream)), max_size=6)))
    pieces = [stream[start:end] for start, end in pairwise([0, *cuts, len(stream)])]
    events = [event for piece in pieces for event in parser.feed(piece)]
    assert events == SseParser().feed(stream)
    assert SseParser().feed(b"".join(event.encode() for event in events)) == events


@pytest.mark.parametrize("api", APIS)
@fuzz
@given(st.data(), st.booleans())
def test_a_models_stream_ends_in_a_response_or_in_the_apis_error(api, data, streams):
    payloads = data.draw(mutated(STREAMS[api]).filter(lambda value: isinstance(value, list)))
    codec, events = APIS[api], events_of(api, payloads)
    response = codec.parse(PROMPTS[api] | {"stream": streams}).response()
    try:
        for leg in (events[: data.draw(st.integers(0, len(events)))], events):
            response.begin_leg()
            for event in leg:
                codec.only_opens(event), codec.usage_in(event), codec.error_in(event)
                response.feed(event)
            assert all(isinstance(name, str) for name in response.buffered_calls)
            assert isinstance(response.shown.before, str)
        reply = response.reply()
        assert all(isinstance(call.id + call.name, str) for call in reply.calls)
        end = response.finish()
    except ModelError as error:
        end = response.fail(error)
    assert isinstance(end, bytes)


@pytest.mark.parametrize("api", APIS)
@fuzz
@given(st.data(), st.booleans())
def test_a_prompt_is_refused_or_takes_every_edit(api, data, inline):
    body = data.draw(mutated(PROMPTS[api]).filter(lambda value: isinstance(value, dict)))
    before, codec = json.dumps(body), APIS[api]
    try:
        prompt = codec.parse(body)
    except ModelError as error:
        status = error.status
    else:
        status, numbered = 400, list(enumerate(prompt.messages))
        inserted = {at: [Message(Role.USER, "no")] for at, _ in numbered}
        cuts = {at: Cut("Hel", "o", "H") for at, m in numbered if m.role is Role.ASSISTANT}
        request = prompt.edited(Edits(inserted, cuts, inline))
        question = codec.question(request, [Message(Role.USER, "Which stay?", inline=inline)])
        assert "Which stay?" in json.dumps(codec.for_sglang(question, "id"))
        assert codec.parse(question).response().finish_with("Paused.")
    assert (status, json.dumps(body)) == (400, before)


@fuzz
@given(
    mutated(LINE, ERROR_LINE).map(lambda value: json.dumps(value).encode())
    | damaged(json.dumps(LINE).encode(), b"\xff", b"\\ud83d", b'"', b"[" * 2000, b"\xef\xbb\xbf")
)
def test_a_stdio_line_is_skipped_or_can_be_passed_on(line):
    message = as_message(parse_line(line))
    assert message is None or as_message(parse_line(encode_line(fields_of(message))))


@fuzz
@given(
    text_of(
        *("git ", "-C ", "bash -c ", "env ", "sed -i ", "rm ", "<<EOF\n", "EOF", "$(", ")", "`"),
        *("'", '"', "\\", "\n", ";", "&&", "|", ">", "#", "$'\\x", "a=", *ODD_TEXT),
    )
)
def test_a_shell_line_that_begins_with_a_verdict_is_denied(rest):
    ruling = CODEX.decide("exec_command", {"cmd": f"revise-proxy keep e1\n{rest}"}, "/project")
    assert ruling.match.rule.effect == "deny"


@fuzz
@given(templates, mutated(ARGUMENTS).filter(lambda value: isinstance(value, dict)))
def test_a_template_gives_paths_and_an_undo_or_says_why_not(template, arguments):
    paths = footprint((template,), arguments, "tracker", "/project")
    assert paths
    assert all(".." not in path.path for path in paths if path.artifact == "file")
    rule = UndoRule.model_construct(tool="a", args={"x": template}, when={})
    with suppress(CannotUndo):
        assert undo_arguments(rule, arguments, None, template).keys() == {"x"}


@fuzz
@given(templates)
def test_a_selector_reads_back_as_itself(text):
    selector = Selector.parse(text, "file")
    assert Selector.parse(str(selector)) == selector
    assert parse_path(text, "/project").overlaps(Selector(selector.artifact))


@fuzz
@given(mutated(TOOLS["merge"]), mutated({"force": True, "options": {"branch": "a"}}))
def test_no_schema_or_argument_lifts_a_denial(definition, arguments):
    when = {"force": False, "method": ["a"], "options.branch": "b", "labels.0": 1}
    rules = {"merge": [{"when": when, "effect": "deny", "writes": ["{a.b}"]}, "deny"]}
    policy = ServerConfig(command="x", tools=rules).policy("s")
    if isinstance(definition, dict) and isinstance(arguments, dict):
        match = LintedPolicy(policy, "s", {"merge": definition}).decide("merge", arguments, True)
        assert match.rule.effect == "deny"


@fuzz
@given(
    text_of("<think>", "</think>", "{", "}", '"keep":', '"drop":', ",", '["e1"]', *ODD_TEXT)
    | mutated(VERDICT).map(json.dumps)
)
def test_a_verdict_names_only_what_is_held_and_nothing_twice(text):
    with suppress(NoVerdict):
        keep, drop = read_verdict(text, {"e1", "e2"})
        assert sorted(keep + drop) in ([], ["e1"], ["e2"], ["e1", "e2"])


@fuzz
@given(
    mutated(YAML(typ="safe").load(CONFIG)).map(lambda value: json.dumps(value).encode())
    | damaged(
        CONFIG.encode(),
        *(b"\t", b"\n", b"\r", b": ", b"- ", b"? ", b"&a ", b"*a", b"<<: ", b"!!int ", b"!!set "),
        *(b"{", b"[", b'"', b"|", b"${", b"\xff", b"\0", b"%YAML 9\n", b'"\\U99999999"', b"0x"),
    )
)
def test_a_config_loads_or_its_error_names_the_file(tmp_path, content):
    (file := tmp_path / "revise.yaml").write_bytes(content)
    try:
        settings = load_settings(file)
    except ConfigError as error:
        said = str(error)
    else:
        said = f"{file}: {json.dumps(resolved(settings))}"
        assert all(str(Replica.at(url)) for url in settings.config.model.replicas)
    assert said.startswith(f"{file}:")


class TestUndamagedInputIsAccepted:
    def test_sse(self):
        assert SseParser().feed(b"event: a\ndata: a\r\n\n") == [SseEvent(b"a", b"a")]

    @pytest.mark.parametrize("api", APIS)
    @pytest.mark.parametrize("streams", [True, False])
    def test_a_models_stream(self, api, streams):
        response = APIS[api].parse(PROMPTS[api] | {"stream": streams}).response()
        response.begin_leg()
        for event in events_of(api, STREAMS[api]):
            response.feed(event)
        [call, *_] = response.reply().calls
        assert call.id.encode() in response.finish()

    @pytest.mark.parametrize("api", APIS)
    def test_a_prompt(self, api):
        messages = APIS[api].parse(PROMPTS[api]).messages
        assert {"Hi", "Hello", "And?"} <= {message.text for message in messages}

    @pytest.mark.parametrize("message", [LINE, ERROR_LINE])
    def test_a_stdio_line(self, message):
        parsed = as_message(parse_line(json.dumps(message).encode()))
        assert json.loads(encode_line(fields_of(parsed))) == message

    def test_a_shell_line(self):
        assert CODEX.decide("exec_command", {"cmd": "ls"}, "/project").match.rule.effect != "deny"

    def test_a_template(self):
        rule = UndoRule.model_construct(tool="a", args={"x": "{a.0.b}"}, when={})
        assert undo_arguments(rule, ARGUMENTS, None, "") == {"x": "x"}
        assert list(map(str, footprint(("{id}",), ARGUMENTS, "tracker", "/"))) == ["tracker:1"]

    def test_a_schema_and_arguments(self):
        rules = {"merge": [{"when": {"force": True}, "effect": "deny"}, "staged"]}
        policy = LintedPolicy(ServerConfig(command="x", tools=rules).policy("s"), "s", TOOLS)
        assert policy.decide("merge", {"force": False}, True).rule.effect == "staged"

    def test_a_verdict(self):
        assert read_verdict(json.dumps(VERDICT), {"e1", "e2"}) == (("e1",), ("e2",))

    def test_a_config(self, tmp_path):
        (file := tmp_path / "revise.yaml").write_text(CONFIG)
        assert load_settings(file).config.limits.nesting == 9


class TestInputsThatWouldTakeForEver:
    def test_lists_that_multiply_give_a_wider_path(self):
        many = {name: list(range(2000)) for name in "abc"}
        paths = footprint(("{a}/{b}/{c}", "x/{a}-{b}"), many, "tracker", "/")
        assert [str(path) for path in paths[-2:]] == ["tracker:1999", "tracker:x"]

    def test_a_path_with_no_end_of_folders(self):
        names = file_names(footprint(("file:{a}",), {"a": "a/" * 200_000}, "tracker", "/"))
        assert [len(name) for name in names] == [len("file:") + 399_999]
        assert first_ban(["file:a"], names) == "file:a"

    def test_a_patch_that_is_mostly_blank(self):
        patch = "\n" * 300_000 + "x\n*** Add File: a" + " " * 300_000 + "b\n*** Add File: c \n"
        assert str(CODEX.decide("apply_patch", patch, "/").writes[-1]) == "file:c"
