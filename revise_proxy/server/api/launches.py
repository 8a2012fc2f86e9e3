"""`/api/launches/...`: how `revise-proxy run` brings an agent to the proxy, and takes it away."""

from collections.abc import AsyncIterator
from dataclasses import replace
from typing import Any

import anyio
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse
from starlette.routing import Route

from revise_proxy.config.errors import ConfigError
from revise_proxy.config.load import load_settings
from revise_proxy.handlers import stdin_messages
from revise_proxy.hosting.launch_plan import plan_launch
from revise_proxy.hosting.switchboard import Switchboard
from revise_proxy.policy.fields import Section
from revise_proxy.receipts import views
from revise_proxy.server.api import bodies
from revise_proxy.server.http.responses import HttpError, json_response
from revise_proxy.session.coverage import coverage_of
from revise_proxy.session.launch import Launch, LaunchSpec
from revise_proxy.session.services import Services


class FoundBody(Section):
    """What `run` found in an agent's settings, as yet unchecked."""

    servers: dict[str, dict[str, Any]] = {}


class MessageBody(Section):
    """A message that `run` has seen on the agent's stdin."""

    text: str
    session: str | None = None


class LaunchRoutes:
    def __init__(self, switchboard: Switchboard, services: Services) -> None:
        self._switchboard = switchboard
        self._services = services
        self.routes = [
            Route("/api/launches/plan", self.plan, methods=["POST"]),
            Route("/api/launches/{id}", self.begin, methods=["PUT"]),
            Route("/api/launches/{id}", self.end, methods=["DELETE"]),
            Route("/api/launches/{id}/messages", self.hear, methods=["POST"]),
        ]

    async def plan(self, request: Request) -> Response:
        self._refuse_a_tenant()
        found, settings = await bodies.read(request, FoundBody), self._services.settings
        home = settings.home
        if home.config_stamp() not in (None, settings.stamp):  # The watcher may not have seen it.
            try:
                edited = load_settings(home.config_file, found=home.found).config
            except ConfigError as error:
                raise HttpError(400, str(error)) from None
            in_force = settings.config.model_copy(update={"servers": edited.servers})
            settings = replace(settings, config=in_force)
        return json_response(plan_launch(home, settings, found.servers))

    async def begin(self, request: Request) -> Response:
        """The launch lasts while such a response is open, so it ends even if `run` is killed."""
        self._refuse_a_tenant()
        spec = await bodies.read(request, LaunchSpec)
        launch = await self._switchboard.begin(request.path_params["id"], spec)
        return StreamingResponse(self._lasting(launch), media_type="text/plain")

    async def hear(self, request: Request) -> Response:
        message = await bodies.read(request, MessageBody)
        session = self._switchboard.addressed(request.path_params["id"], message.session)
        if session is not None:
            await stdin_messages.hear(session, message.text)
        return json_response({})

    async def end(self, request: Request) -> Response:
        launch_id = request.path_params["id"]
        parts = [part for s in self._switchboard.sessions_in(launch_id) for part in coverage_of(s)]
        missed = {part["part"]: part["reason"] for part in parts if part["state"] == "not covered"}
        sessions = await self._switchboard.end(launch_id)
        unsent = {session.name: views.unsent(session) for session in sessions}
        return json_response({"unsent": unsent, "not_covered": missed})

    def _refuse_a_tenant(self) -> None:
        if self._services.tenant:  # a launch names commands for the proxy to run, and URLs to call
            message = "a tenant cannot `run` through a gateway; give the agent the gateway's URLs"
            raise HttpError(403, message, "forbidden")

    async def _lasting(self, launch: Launch) -> AsyncIterator[bytes]:
        launch.holders += 1
        try:
            yield b"registered\n"
            await anyio.sleep_forever()
        finally:
            launch.holders -= 1
            # If the proxy is stopping, the holder registers the launch with the next one.
            if launch.running and not launch.holders and not self._services.stopping:
                self._services.tasks.start_soon(self._switchboard.end, launch.id)
