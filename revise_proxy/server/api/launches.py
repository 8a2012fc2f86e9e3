"""`/api/launches/...`: how `revise-proxy run` brings an agent to the proxy, and takes it away."""

from collections.abc import AsyncIterator

import anyio
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse
from starlette.routing import Route

from revise_proxy.hosting.switchboard import Switchboard
from revise_proxy.receipts import views
from revise_proxy.server.api import bodies
from revise_proxy.server.http.responses import HttpError, json_response
from revise_proxy.session.launch import Launch, LaunchSpec
from revise_proxy.session.services import Services


class LaunchRoutes:
    def __init__(self, switchboard: Switchboard, services: Services) -> None:
        self._switchboard = switchboard
        self._services = services
        self.routes = [
            Route("/api/launches/{id}", self.begin, methods=["PUT"]),
            Route("/api/launches/{id}", self.end, methods=["DELETE"]),
        ]

    async def begin(self, request: Request) -> Response:
        """The launch lasts while this response is open, so it ends even if `run` is killed."""
        if self._services.tenant:  # a launch names commands for the proxy to run, and URLs to call
            message = "a tenant cannot `run` through a gateway; give the agent the gateway's URLs"
            raise HttpError(403, message, "forbidden")
        spec = await bodies.read(request, LaunchSpec)
        launch = await self._switchboard.begin(request.path_params["id"], spec)
        return StreamingResponse(self._lasting(launch), media_type="text/plain")

    async def end(self, request: Request) -> Response:
        sessions = await self._switchboard.end(request.path_params["id"])
        return json_response({"unsent": {s.name: views.unsent(s) for s in sessions}})

    async def _lasting(self, launch: Launch) -> AsyncIterator[bytes]:
        try:
            yield b"registered\n"
            await anyio.sleep_forever()
        finally:
            if not self._services.stopping:  # else `run` registers it with the next proxy
                self._services.tasks.start_soon(self._switchboard.end, launch.id)
