"""A launch as the proxy sees it, and the commands that need none. All in this process."""

import sys
from contextlib import asynccontextmanager
from dataclasses import asdict

import pytest
from click.testing import CliRunner

from revise_proxy.cli import main
from revise_proxy.cli.coverage import coverage_rows
from revise_proxy.config.network import Network
from tests.support.company import HOST, Certificates, ForwardProxy
from tests.support.web import serving

KEY = "the-key-of-this-launch"
QUESTION = {"model": "m", "messages": [{"role": "user", "content": "Hi."}]}


@asynccontextmanager
async def launched(rig, model_url, **spec):
    spec |= {"key": KEY, "agent": "generic", "models": {"default": f"{model_url}/v1"}}
    url = f"{rig.url}/api/launches/generic-1"
    async with rig.http.stream("PUT", url, json=spec, headers=rig.as_user) as response:
        lines = response.aiter_lines()
        assert await anext(lines) == "registered"
        yield
        await lines.aclose()


def ask(rig):
    return rig.http.post(f"{rig.url}/k/{KEY}/v1/chat/completions", json=QUESTION)


async def answer(rig):
    asking = rig.background(ask(rig))
    (await rig.model.request()).text("Hello.").finish()
    assert "Hello." in (await asking).text


async def test_coverage_goes_by_what_has_connected(start):
    rig = await start(model={"replicas": []})

    async def rows():
        return [row[:2] for row in coverage_rows((await rig.view("generic-1"))["coverage"])]

    async with launched(rig, rig.model.url, hooks=True, gaps={"MCP far": "it is managed"}):
        assert await rows() == [
            ("expected", "the model, what you type"),
            ("not covered", "MCP far"),
        ]
        await answer(rig)
        assert (await rows())[:2] == [("covered", "the model"), ("not covered", "what you type")]
        ended = await rig.http.delete(f"{rig.url}/api/launches/generic-1", headers=rig.as_user)
        assert "does not run the proxy's hooks" in ended.json()["not_covered"]["what you type"]


@pytest.mark.parametrize("trusts_the_root", [True, False])
async def test_the_model_is_reached_through_the_agents_network(start, tmp_path, trusts_the_root):
    rig, certificates = await start(model={"replicas": []}), Certificates(tmp_path)
    tls = certificates.for_a_server(asks_for_a_certificate=True)
    async with serving(rig.model.handle, tls=tls) as url, ForwardProxy.to(url) as proxy:
        network = Network(
            https_proxy=proxy.url,
            roots=(str(certificates.root),) * trusts_the_root,
            client_cert=str(certificates.cert),
            client_key=str(certificates.key),
        )
        async with launched(rig, f"https://{HOST}", network=asdict(network)):
            if trusts_the_root:
                await answer(rig)
            else:
                refusal = await ask(rig)
                assert (refusal.status_code, "certificate" in refusal.text) == (502, True)
        assert set(proxy.asked) == {HOST}


def test_a_command_with_no_conversation_takes_our_place_in_silence(tmp_path, monkeypatch):
    def become(command):
        sys.exit(42 if command == ("true", "--version") else 1)

    monkeypatch.setattr("revise_proxy.cli.run.become", become)
    monkeypatch.chdir(tmp_path)
    done = CliRunner().invoke(main, ["run", "--agent", "claude", "--", "true", "--version"])
    assert (done.exit_code, done.output, list(tmp_path.iterdir())) == (42, "", [])


def test_on_windows_every_command_says_to_use_wsl(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(SystemExit, match="in WSL"):
        main(["run", "--", "claude"])
