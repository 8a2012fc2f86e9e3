"""Who gets in, and what a request can reach."""

import os
import re
import stat

import pytest
from starlette.routing import Route

from revise_proxy.config.keys import model_key_of
from revise_proxy.models.apis import APIS
from tests.support.hooked import HookedAgent
from tests.support.launch import KEY, launched
from tests.support.web import soon

AGENT_ROUTES = [
    *(("POST", f"/v1/{route}") for route in APIS),
    ("GET", "/v1/models"),
    *((method, path) for method in ("POST", "GET", "DELETE") for path in ("/mcp", "/mcp/tracker")),
    ("POST", "/hooks/claude"),
]
MATCHED_BY_HAND = [
    ("POST", "/api/console/tickets"),
    ("GET", "/api/console/view"),
    ("GET", "/metrics"),
]
OPEN_ROUTES = [("GET", "/healthz"), ("GET", "/console/"), ("POST", "/console/sign-in")]


@pytest.fixture
def routed(monkeypatch):
    """Every route that any router is given, so that a new one is walked too."""
    routes, build = [], Route.__init__

    def noting(route, *arguments, **options):
        build(route, *arguments, **options)
        routes.extend((method, re.sub(r"{.*?}", "a", route.path)) for method in route.methods)

    monkeypatch.setattr(Route, "__init__", noting)
    return routes


def agent_routes():
    return [(method, prefix + path) for method, path in AGENT_ROUTES for prefix in ("", "/s/a")]


def ways_to_offer(key):
    headers = {"authorization": f"Bearer {key}", "x-revise-key": key, "x-api-key": key}
    return [("", headers), (f"/k/{key}", {})]


async def status_of(rig, method, path, headers):
    async with rig.http.stream(method, rig.url + path, headers=headers) as answer:
        if answer.status_code != 200:
            await answer.aread()
        return answer.status_code


async def sessions(rig):
    headers = {"authorization": f"Bearer {rig.keys.user}"}
    listed = await rig.http.get(f"{rig.url}/api/sessions", headers=headers)
    return [session["id"] for session in listed.json()]


async def test_every_route_of_the_users_takes_the_user_key_alone(routed, rig):
    assert ("POST", "/api/sessions/a/verdicts") in routed
    async with launched(rig):
        for method, path in [*routed, *MATCHED_BY_HAND, ("GET", "/api/unknown")]:
            for key in ("wrong", rig.keys.user[:-1], rig.keys.agent, KEY):
                assert await status_of(rig, method, path, ways_to_offer(key)[0][1]) == 401, path
            assert await status_of(rig, method, path, {}) == 401, path
            assert await status_of(rig, method, f"/k/{rig.keys.agent}{path}", {}) == 404, path
            own = {"authorization": f"Bearer {rig.keys.user}"}
            assert await status_of(rig, method, path, own) not in (401, 500), path


async def test_every_route_of_the_agents_takes_the_agent_key_alone(rig):
    wrong = [way for key in ("wrong", rig.keys.user) for way in ways_to_offer(key)]
    for method, path in agent_routes():
        for prefix, headers in [("", {}), ("", {"x-revise-key": ""}), *wrong]:
            assert await status_of(rig, method, prefix + path, headers) == 401, path
    assert (await sessions(rig), rig.model.others, rig.tracker.messages) == ([], [], [])
    for method, path in agent_routes():
        assert await status_of(rig, method, f"/k/{rig.keys.agent}{path}", {}) not in (401, 500)


async def test_the_agent_key_can_ride_in_a_header_or_the_path(rig):
    key = rig.keys.agent
    ways = [("", {"x-revise-key": key}), ("", {"x-api-key": key}), (f"/k/{key}/s/a", {})]
    for prefix, headers in ways:
        assert await status_of(rig, "GET", f"{prefix}/v1/models", headers) == 200
    assert key not in str(rig.model.others)


async def test_a_launchs_keys_end_with_it(rig):
    async with launched(rig):
        assert await status_of(rig, "GET", f"/k/{KEY}/v1/models", {}) == 200
        user = {"authorization": f"Bearer {rig.keys.user}"}
        await rig.http.delete(f"{rig.url}/api/launches/one", headers=user)
        for key in (KEY, model_key_of(KEY)):
            assert await status_of(rig, "GET", f"/k/{key}/v1/models", {}) == 401


async def test_no_route_serves_another_site_even_with_its_key(routed, rig):
    keys = {"authorization": f"Bearer {rig.keys.user}", "x-revise-key": rig.keys.agent}
    for method, path in [*routed, *MATCHED_BY_HAND, *AGENT_ROUTES, *OPEN_ROUTES]:
        assert await status_of(rig, method, path, keys | {"host": "site.example"}) == 421, path
        elsewhere = keys | {"origin": "https://site.example"}
        assert await status_of(rig, method, path, elsewhere) == 403, path


async def test_a_name_that_only_looks_like_loopback_is_another_site(rig):
    assert rig.url.startswith("http://127.0.0.1:")
    for name in ("127.0.0.1.site.example", "localhost.site.example", "[::1", "0.0.0.0", ""):
        assert await status_of(rig, "GET", "/healthz", {"host": name}) == 421, name
        assert await status_of(rig, "GET", "/healthz", {"origin": f"http://{name}"}) == 403, name


@pytest.mark.parametrize(("origin", "status"), [("null", 403), ("http://localhost:3000", 200)])
async def test_a_page_is_served_only_if_its_origin_is_on_loopback(rig, origin, status):
    assert await status_of(rig, "GET", "/healthz", {"origin": origin}) == status


async def test_a_name_from_a_request_never_becomes_a_path(rig, tmp_path):
    keys = {"authorization": f"Bearer {rig.keys.user}", "x-revise-key": rig.keys.agent}
    typed = {"hook_event_name": "UserPromptSubmit", "prompt": "Hi"}
    for name in ("..", "../escaped", "a/../../escaped", str(tmp_path / "escaped"), "a\\b", "a\0"):
        quoted = "".join(f"%{byte:02x}" for byte in name.encode())
        requests = [
            ("GET", f"/s/{quoted}/v1/models", {}, None),
            ("POST", f"/api/sessions/{quoted}/revisions", {}, {"text": "x"}),
            ("PUT", f"/api/launches/{quoted}", {}, {"key": KEY, "agent": "claude"}),
            ("POST", "/hooks/claude", {}, typed | {"session_id": name}),
            ("GET", f"/console/{quoted}", {}, None),
        ]
        if "\0" not in name:
            for header in ("x-revise-session", "x-claude-code-session-id"):
                requests.append(("GET", "/v1/models", {header: name}, None))
        for method, path, headers, body in requests:
            sent = rig.http.request(method, rig.url + path, headers=keys | headers, json=body)
            assert (await soon(sent)).status_code in (400, 404), (path, headers)
    assert (await sessions(rig), list(tmp_path.rglob("escaped*"))) == ([], [])


@pytest.fixture
def no_umask():
    before = os.umask(0)
    yield
    os.umask(before)


@pytest.fixture
async def project(no_umask, start, tmp_path):
    (root := tmp_path / "project").mkdir()
    (root / "link").symlink_to(tmp_path)
    rig = await start(workspace="project")
    agent = await HookedAgent.prompted(rig)

    async def write(path, text):
        tool = "write", {"filePath": path, "content": text}
        await agent.use(tool, lambda: (root / path).write_text(text))

    return rig, write


async def test_a_path_from_a_request_shows_and_changes_nothing_outside_the_workspace(
    project, tmp_path
):
    rig, write = project
    await write("inside", "new")
    (outside := tmp_path / "outside").write_text("private")
    for number, path in enumerate(("../outside", str(outside), "link/outside"), 2):
        await write(path, text := f"written {number}")
        await rig.judge(409, drop=[f"e{number}"])
        await rig.judge(400, drop=["e1"], paths=[path])
        assert outside.read_text() == text
    assert "private" not in str(await rig.control("GET", "/diff"))


async def test_all_that_is_in_the_state_folder_is_the_users_alone(project, tmp_path):
    rig, write = project
    await write("a.py", "new")
    await rig.judge(drop=["e1"])
    state = tmp_path / "state"
    modes = {path: stat.S_IMODE(path.stat().st_mode) for path in [state, *state.rglob("*")]}
    assert {"journal.sqlite3-wal", "keys.json", "objects"} <= {path.name for path in modes}
    assert {str(path): oct(mode) for path, mode in modes.items() if mode & 0o077} == {}


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"host": "gateway.example"}, 200),
        ({"host": "Gateway.example:8443", "origin": "https://Gateway.example:8443"}, 200),
        ({"host": "gateway.example", "origin": "https://other.example"}, 403),
        ({"host": "other.example"}, 421),
    ],
)
async def test_behind_a_load_balancer_its_public_name_is_served(start, headers, status):
    rig = await start(hosts=["gateway.example"])
    answer = await rig.http.get(f"{rig.url}/api/sessions", headers=rig.as_user | headers)
    assert answer.status_code == status
