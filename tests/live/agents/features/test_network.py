"""Twins in a company's network, with each setting where its agent reads it."""

import json

import pytest

from tests.live.agents.homes import Claude, Codex, OpenCode
from tests.live.agents.pi_home import Pi
from tests.live.agents.twins import headless_turn, only_in, play_twice
from tests.support.company import HOST, Certificates, ForwardProxy
from tests.support.web import serving


@pytest.fixture
def certificates(tmp_path):
    return Certificates(tmp_path)


def move_the_model(desk, url, variables):
    """Each setting goes in the agent's own files if it can, and else in the shell."""
    agent = desk.agent
    for name, content in agent.files.items():
        agent.save(name, json.loads(json.dumps(content).replace(desk.model.url, url)))
    if agent.name == "claude":
        settings = agent.files[name := ".claude/settings.json"]
        agent.save(name, settings | {"env": settings["env"] | variables})
    elif agent.name == "codex":
        lines = (f"{name}={value}\n" for name, value in variables.items())
        (agent.home / ".codex" / ".env").write_text("".join(lines))
    else:
        if proxy := variables.pop("httpProxy", None):
            agent.save(name := ".pi/agent/settings.json", agent.files[name] | {"httpProxy": proxy})
        agent.env |= variables


def trusting(certificates, kind):
    return {
        "SSL_CERT_FILE" if kind.name == "codex" else "NODE_EXTRA_CA_CERTS": str(certificates.root)
    }


def a_turn(desk):
    return headless_turn(desk, "Do the task.", calls=[desk.agent.shell("echo 1 > one")])


async def test_a_custom_certificate(kind, tmp_path, certificates):
    async def scenario(desk):
        async with serving(desk.model.handle, tls=certificates.for_a_server()) as url:
            move_the_model(desk, url, trusting(certificates, kind))
            return await a_turn(desk)

    (await play_twice(kind, tmp_path, scenario)).assert_alike()


@only_in(Claude)
async def test_a_client_certificate(kind, tmp_path, certificates):
    async def scenario(desk):
        tls = certificates.for_a_server(asks_for_a_certificate=True)
        identity = {
            "CLAUDE_CODE_CLIENT_CERT": str(certificates.cert),
            "CLAUDE_CODE_CLIENT_KEY": str(certificates.key),
        }
        async with serving(desk.model.handle, tls=tls) as url:
            move_the_model(desk, url, trusting(certificates, kind) | identity)
            return await a_turn(desk)

    (await play_twice(kind, tmp_path, scenario)).assert_alike()


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        *((kind, "HTTP_PROXY HTTPS_PROXY") for kind in (Claude, Codex, OpenCode, Pi)),
        *((kind, "HTTP_PROXY") for kind in (Claude, Pi)),  # which use it for https too
        (Pi, "httpProxy"),
    ],
)
async def test_a_forward_proxy(kind, tmp_path, certificates, names):
    async def scenario(desk):
        async with (
            serving(desk.model.handle, tls=certificates.for_a_server()) as url,
            ForwardProxy.to(url) as proxy,
        ):
            variables = trusting(certificates, kind) | dict.fromkeys(names.split(), proxy.url)
            move_the_model(desk, f"https://{HOST}", variables)
            finished = await a_turn(desk)
        assert HOST in proxy.asked
        assert "127.0.0.1" not in proxy.asked  # Requests to revise-proxy carry its key.
        return finished

    (await play_twice(kind, tmp_path, scenario)).assert_alike()
