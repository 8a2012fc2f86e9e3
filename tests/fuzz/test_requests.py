"""Whatever a client sends, the proxy answers it, and never with an error of its own.

A proxy that refused everything would pass that, so each route is also sent its undamaged input.
"""

import itertools
import json
import logging

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from tests.support.fuzzing import PROMPTS, fuzz, mutated
from tests.support.rig import comment
from tests.support.web import soon

AGENTS = ["claude", "codex", "opencode"]
CALL = {"session_id": "default", "agent_id": None, "tool_use_id": "c1", "cwd": "/project"}
HOOKS = [
    {"hook_event_name": "UserPromptSubmit", "session_id": "default", "prompt": "not issue 2"},
    {"hook_event_name": "Stop", "session_id": "default"},
    {"hook_event_name": "PostToolUse"} | CALL,
    *(
        {"hook_event_name": "PreToolUse", "tool_name": name, "tool_input": arguments} | CALL
        for name, arguments in [
            ("Bash", {"command": "cat a.py > b.py"}),
            ("bash", {"command": "cat a.py"}),
            ("Read", {"file_path": "a.py"}),
            ("Edit", {"file_path": "a.py"}),
            ("write", {"filePath": "a.py", "content": "x"}),
            ("apply_patch", {"command": "*** Add File: a.py", "patchText": "*** Add File: a"}),
        ]
    ),
]
CONTROL = {
    "POST /revisions": [
        {"id": "mine", "op": "replace", "text": "no", "about": ["a.py", "tracker:issues"]},
        {"op": "control", "forbid": "git push*"},
        {"op": "control", "lift": "git push*"},
        {"op": "cancel", "text": "stop", "base_version": 1},
        {"artifact": "plan", "patch": {"a": {"b": None}}},
    ],
    "POST /verdicts": [{"keep": ["e1"], "drop": ["e2"]}, {"restore": ["e2"], "paths": ["a.py"]}],
    "POST /commit": [{"base_version": 1}],
    "PUT /artifacts/plan": [{"a": {"b": [1]}}],
}
META = {
    "io.modelcontextprotocol/protocolVersion": "2026-07-28",
    "io.modelcontextprotocol/clientCapabilities": {"roots": {}},
    "claudecode/toolUseId": "c1",
    "x-codex-turn-metadata": {"session_id": "default"},
    "progressToken": 1,
}
ARGUMENTS = {
    "comment": {"id": 1, "body": "a"},
    "get_issue": {"id": [1]},
    "add_label": {"id": 1, "label": "a"},
    "revise_resolve": {"token": "a", "keep": ["e1"], "drop": []},
}
_ids = itertools.count()


def one_of(names, inputs_for):
    return st.one_of(*(st.tuples(st.just(name), inputs_for(name)) for name in names))


def params_of(tool):
    return {"name": tool, "arguments": ARGUMENTS[tool], "_meta": META}


@pytest.fixture
async def send(start, caplog, tmp_path):
    (tmp_path / "project").mkdir()
    rig = await start(review="none", workspace="project")
    rig.model.is_strict = False
    await rig.agent.step(comment(1), comment(2))
    await rig.control("PUT", "/artifacts/plan", {})

    async def answer_all():
        while True:
            (await rig.model.request()).text("Hello.").finish()

    async def send(method, path, body, **headers):
        caplog.clear()
        headers |= {"authorization": f"Bearer {rig.keys.user}", "x-revise-key": rig.keys.agent}
        headers |= {"content-type": "application/json"}
        sent = rig.http.request(method, rig.url + path, content=json.dumps(body), headers=headers)
        answer = await soon(sent)
        assert not any(record.levelno >= logging.ERROR for record in caplog.records), caplog.text
        return answer

    rig.background(answer_all())
    yield send
    before = await rig.effects()
    await rig.restart()  # all that was journalled can be read back
    assert (await rig.effects()).keys() == before.keys()


@fuzz
@given(st.sampled_from(AGENTS), mutated(*HOOKS))
@example("codex", HOOKS[3] | {"cwd": "\0"})
@example("codex", HOOKS[3] | {"cwd": "\ud83d"})
async def test_a_hook(send, agent, payload):
    assert (await send("POST", f"/hooks/{agent}", payload)).status_code in (200, 400)


@pytest.mark.parametrize("agent", AGENTS)
async def test_each_undamaged_hook_is_accepted(send, agent):
    for payload in HOOKS:
        assert (await send("POST", f"/hooks/{agent}", payload)).status_code == 200, payload
    view = (await send("GET", "/api/sessions/default", None)).json()
    assert [revision["text"] for revision in view["revisions"]][-1] == "not issue 2"


@fuzz
@given(one_of(CONTROL, lambda route: mutated(*CONTROL[route])))
@example(("POST /commit", {"\ud83d": None}))
async def test_a_control_body(send, case):
    route, body = case
    method, path = route.split()
    answer = await send(method, f"/api/sessions/default{path}", body)
    assert answer.status_code in (200, 400, 404, 409)


@pytest.mark.parametrize("route", CONTROL)
async def test_each_undamaged_control_body_is_accepted(send, route):
    method, path = route.split()
    for body in CONTROL[route]:
        if "base_version" in body:
            view = (await send("GET", "/api/sessions/default", None)).json()
            body = body | {"base_version": view["version"]}
        answer = await send(method, f"/api/sessions/default{path}", body)
        if "paths" in body:  # it is well-formed, but this session's calls change no file
            assert "e2 (tracker.comment): it has no versioned files" in answer.text
        else:
            assert answer.status_code == 200, answer.text


@fuzz
@given(one_of(PROMPTS, lambda api: mutated(PROMPTS[api])))
async def test_a_model_request(send, case):
    api, body = case
    assert (await send("POST", f"/v1/{api}", body)).status_code in (200, 400)


@pytest.mark.parametrize("api", PROMPTS)
async def test_an_undamaged_model_request_is_answered(send, api):
    answer = await send("POST", f"/v1/{api}", PROMPTS[api])
    assert (answer.status_code, "Hello." in answer.text) == (200, True)


@fuzz
@given(one_of(ARGUMENTS, lambda tool: mutated(params_of(tool))))
async def test_an_mcp_call(send, case):
    assert (await call(send, *case)).status_code in (200, 400)


async def test_each_undamaged_mcp_call_is_accepted(send):
    for tool in ARGUMENTS:
        assert "result" in (await call(send, tool, params_of(tool))).json(), tool


async def call(send, tool, params):
    message = {"jsonrpc": "2.0", "id": next(_ids), "method": "tools/call", "params": params}
    headers = {"mcp-protocol-version": "2026-07-28", "mcp-method": "tools/call", "mcp-name": tool}
    accept = "application/json, text/event-stream"
    return await send("POST", "/mcp", message, accept=accept, **headers)
