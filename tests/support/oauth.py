"""A scripted authorization server in front of the tracker, and a person who logs in to it."""

import itertools
from base64 import urlsafe_b64encode
from contextlib import asynccontextmanager
from hashlib import sha256
from urllib.parse import urlencode

import aiohttp
from aiohttp import web

from revise_proxy.config.load import load_settings
from revise_proxy.config.logins import Logins
from revise_proxy.setup import logging_in
from revise_proxy.setup.remote_servers import find_remote
from revise_proxy.tools.surroundings import Surroundings
from tests.support.tracker import Tracker
from tests.support.web import serving, soon


class Guarded:
    """The tracker is at `/mcp`, and takes only the tokens that were issued here."""

    def __init__(self):
        self.origin = None
        self.tracker = Tracker()
        self.access, self.refresh = {}, {}  # the scopes of each token
        self.issued = []
        self.token_requests = []
        self.needs = {}  # the scope that a tool needs
        self.open_methods = set()
        self.registers = True
        self.declines = False
        self._codes = {}
        self._numbers = itertools.count(1)

    @classmethod
    @asynccontextmanager
    async def running(cls):
        guarded = cls()
        async with serving(guarded.handle) as guarded.origin:
            yield guarded

    @property
    def url(self):
        return f"{self.origin}/mcp"

    def forget_logins(self):
        self.access.clear()
        self.refresh.clear()

    async def handle(self, request):
        routes = {
            "/mcp": self._mcp,
            "/.well-known/oauth-protected-resource/mcp": self._resource,
            "/.well-known/oauth-authorization-server": self._metadata,
            "/register": self._register,
            "/authorize": self._authorize,
            "/token": self._token,
            "/revoke": self._revoke,
        }
        if request.path not in routes:
            return web.Response(status=404)
        return await routes[request.path](request)

    async def _mcp(self, request):
        message = await request.json() if request.method == "POST" else {}
        scopes = self.access.get(request.headers.get("authorization", "").removeprefix("Bearer "))
        if scopes is None and message.get("method") not in self.open_methods:
            return web.Response(status=401, headers={"www-authenticate": 'Bearer scope="read"'})
        needed = self.needs.get(message.get("params", {}).get("name"))
        if needed and needed not in scopes:
            challenge = f'Bearer error="insufficient_scope", scope="{needed}"'
            return web.Response(status=403, headers={"www-authenticate": challenge})
        return await self.tracker.handle(request)

    async def _resource(self, request):
        return web.json_response({"resource": self.url, "authorization_servers": [self.origin]})

    async def _metadata(self, request):
        paths = {"authorization": "authorize", "token": "token", "revocation": "revoke"}
        paths |= {"registration": "register"} if self.registers else {}
        endpoints = {f"{name}_endpoint": f"{self.origin}/{path}" for name, path in paths.items()}
        methods = {"code_challenge_methods_supported": ["S256"]}
        return web.json_response({"issuer": self.origin} | endpoints | methods)

    async def _register(self, request):
        return web.json_response(await request.json() | {"client_id": "registered"}, status=201)

    async def _authorize(self, request):
        asked, code = request.query, f"code-{next(self._numbers)}"
        self._codes[code] = asked["code_challenge"], asked.get("scope", "").split()
        outcome = {"error": "access_denied"} if self.declines else {"code": code}
        query = urlencode(outcome | {"state": asked["state"]})
        return web.Response(status=302, headers={"location": f"{asked['redirect_uri']}?{query}"})

    async def _token(self, request):
        form = dict(await request.post())
        self.token_requests.append(form | {"authorization": request.headers.get("authorization")})
        if form["grant_type"] == "authorization_code":
            challenge, scopes = self._codes.pop(form["code"])
            proof = urlsafe_b64encode(sha256(form["code_verifier"].encode()).digest())
            assert proof.decode().rstrip("=") == challenge
        elif form["grant_type"] == "refresh_token":
            scopes = self.refresh.pop(form["refresh_token"], None)
        else:
            scopes = []
        if scopes is None:
            return web.json_response({"error": "invalid_grant"}, status=400)
        number = next(self._numbers)
        access, refresh = f"MARKER-access-{number}", f"MARKER-refresh-{number}"
        self.access[access] = self.refresh[refresh] = scopes
        self.issued.append(access)
        tokens = {"access_token": access, "refresh_token": refresh, "token_type": "Bearer"}
        return web.json_response(tokens | {"scope": " ".join(scopes)})

    async def _revoke(self, request):
        token = (await request.post())["token"]
        self.access.pop(token, None)
        self.refresh.pop(token, None)
        return web.Response()


async def last_address(url):
    """Where the authorization page sends a browser."""
    async with aiohttp.request("GET", url, allow_redirects=False) as page:
        return page.headers["location"]


class AtThisMachine:
    async def visit(self, url, come_back):
        async with aiohttp.request("GET", url):
            pass


class AtAnotherMachine:
    """Their browser cannot reach the listener, so they paste its last address."""

    async def visit(self, url, come_back):
        for slip in ("http://127.0.0.1:1/not/it", "junk", "http://[cut", "http://a/\x1b[200~ b"):
            assert not await come_back(slip)
        await come_back(await last_address(url))


async def log_in(rig, server="tracker", person=None, tenant=""):
    """What `revise-proxy login` does, in this process."""
    target = _target(rig, server, tenant)
    return await soon(logging_in.log_in(*target, person or AtThisMachine()))


async def log_out(rig, server="tracker", tenant=""):
    return await soon(logging_in.log_out(*_target(rig, server, tenant)))


def _target(rig, server, tenant):
    settings = load_settings(rig.file)
    surroundings = Surroundings(settings.home.folder, Logins(tenant, settings.home.state_dir))
    return server, find_remote(server, settings, tenant), surroundings
