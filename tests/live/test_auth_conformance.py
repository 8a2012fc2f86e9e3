"""The conformance suite's `auth/*` client scenarios, with the proxy as the client.

The suite starts its servers, and runs a command for each scenario. Ours only hands the scenario
to this process, which logs in and then calls the server's tools through a proxy.
"""

import asyncio
import json
import re
import sys

from aiohttp import web
from mcp.shared.exceptions import MCPError

from revise_proxy.setup.logging_in import LoginFailed
from revise_proxy.tools.errors import UpstreamError
from tests.live.parts import node, part
from tests.support.mcp import official, url
from tests.support.oauth import log_in
from tests.support.rig import Rig
from tests.support.web import serving, soon

SCENARIOS = 33
BEYOND_THE_SDK = {"auth/dpop", "auth/dpop-nonce"}
# Here the server is at fault, and to pass is to give up.
MUST_GIVE_UP = {
    "auth/iss-normalized",
    "auth/iss-supported-missing",
    "auth/iss-unexpected",
    "auth/iss-wrong-issuer",
    "auth/metadata-issuer-mismatch",
    "auth/resource-mismatch",
    "auth/scope-retry-limit",
}
MOST_LOGINS = 2

HAND_OVER = """
import json, os, sys, urllib.request
scenario = {name.removeprefix("MCP_CONFORMANCE_"): value for name, value in os.environ.items()}
if scenario["SCENARIO"].startswith("auth/"):
    urllib.request.urlopen(sys.argv[1], json.dumps(scenario | {"URL": sys.argv[2]}).encode())
"""
SIGN = """
import jwt, os, sys, time, uuid
client, key, algorithm = sys.argv[1:]
claims = {"iss": client, "sub": client, "aud": os.environ["OAUTH_AUDIENCE"]}
claims |= {"iat": int(time.time()), "exp": int(time.time()) + 300, "jti": str(uuid.uuid4())}
print(jwt.encode(claims, key, algorithm))
"""
ASK_THE_IDENTITY_PROVIDER = """
import json, os, sys, urllib.parse, urllib.request
endpoint, id_token, client = sys.argv[1:]
form = {
    "grant_type": "urn:ietf:params:oauth:grant-type:token-exchange",
    "requested_token_type": "urn:ietf:params:oauth:token-type:id-jag",
    "subject_token_type": "urn:ietf:params:oauth:token-type:id_token",
    "subject_token": id_token,
    "client_id": client,
    "audience": os.environ["OAUTH_AUDIENCE"],
    "resource": os.environ["OAUTH_RESOURCE"],
}
answer = urllib.request.urlopen(endpoint, urllib.parse.urlencode(form).encode())
print(json.load(answer)["access_token"])
"""


async def issuer_of(rig, server):
    """A user would copy it from the provider's manual. The suite does not hand it over."""
    origin = server.removesuffix("/mcp")
    described = await rig.http.get(f"{origin}/.well-known/oauth-protected-resource/mcp")
    return described.json()["authorization_servers"][0]


async def oauth_section(rig, scenario):
    given = json.loads(scenario.get("CONTEXT", "{}"))
    client = {key: given[key] for key in ("client_id", "client_secret") if key in given}

    async def service(grant, *command):
        issuer = await issuer_of(rig, scenario["URL"])
        return client | {"grant": grant, "issuer": issuer, "assertion_command": command}

    def script(text, *keys):
        return sys.executable, "-c", text, *(given[key] for key in keys)

    match scenario["SCENARIO"].removeprefix("auth/"):
        case "basic-cimd":  # The suite only compares this address. Nobody fetches it.
            return {"client_metadata_url": "https://conformance-test.local/client-metadata.json"}
        case "client-credentials-basic":
            return await service("client_credentials")
        case "client-credentials-jwt":
            signer = script(SIGN, "client_id", "private_key_pem", "signing_algorithm")
            return await service("client_credentials", *signer)
        case "enterprise-managed-authorization":
            keys = "idp_token_endpoint", "idp_id_token", "idp_client_id"
            return await service("jwt_bearer", *script(ASK_THE_IDENTITY_PROVIDER, *keys))
        case "wif-jwt-bearer":
            return await service("jwt_bearer", "echo", given["valid_jwt"])
    return client


async def use_every_tool(rig, generation):
    """Returns what went wrong, if anything did."""
    async with official(url(rig, "mcp/suite"), generation) as client:
        try:
            tools = (await client.list_tools()).tools
        except MCPError as error:
            return str(error)
        names = [tool.name for tool in tools if not tool.name.startswith("revise_")]
        results = [await client.call_tool(name, {}) for name in names]
    assert results
    return next((result.content[0].text for result in results if result.is_error), None)


async def play(scenario, folder):
    """Do as a user does: log in whenever the proxy says so. Returns why they gave up, or None."""
    generation = "new" if scenario["PROTOCOL_VERSION"] >= "2026" else "old"
    folder.mkdir(parents=True)
    async with Rig.running(folder, workspace="none") as rig:
        server = {"url": scenario["URL"], "oauth": await oauth_section(rig, scenario)}
        rig.config["servers"] = {"suite": server | {"default": "immediate"}}
        await rig.reload()
        problem = await use_every_tool(rig, generation)
        for _ in range(MOST_LOGINS):
            if problem and "revise-proxy login suite" in problem:
                try:
                    await log_in(rig, "suite")
                    problem = await use_every_tool(rig, generation)
                except (LoginFailed, UpstreamError) as failure:
                    problem = str(failure)
        return problem


async def test_every_scenario_that_the_sdk_can_pass(tmp_path):
    outcomes, one_at_a_time = {}, asyncio.Lock()

    async def take_over(request):
        scenario = await request.json()
        name = scenario["SCENARIO"]
        async with one_at_a_time:
            outcomes[name] = await play(scenario, tmp_path / name)
        return web.Response()

    (tmp_path / "hand_over.py").write_text(HAND_OVER)
    async with serving(take_over) as address:
        suite = await asyncio.create_subprocess_exec(
            *node(part("conformance") / "node_modules" / ".bin" / "conformance"),
            *(
                "client",
                "--suite",
                "all",
                "--timeout",
                "280000",
            ),
            *("--command", f"{sys.executable} -IS hand_over.py {address}"),
            cwd=tmp_path,
            env={},
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.DEVNULL,
        )
        summary = (await soon(suite.communicate()))[0].decode().partition("SUITE SUMMARY")[2]

    marks = {name: mark for mark, name in re.findall(r"([✓✗]) (auth/[\w-]+):", summary)}
    assert len(marks) == len(outcomes) == SCENARIOS, summary
    assert {name for name, mark in marks.items() if mark == "✗"} == BEYOND_THE_SDK, summary
    gave_up = {name: why for name, why in outcomes.items() if why and name not in BEYOND_THE_SDK}
    assert set(gave_up) == MUST_GIVE_UP, gave_up
