"""Each tenant has routes of its own over sessions of its own, and a key leads to just one."""

from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass

from starlette.routing import Router

from revise_proxy.hosting.registry import Registry
from revise_proxy.hosting.switchboard import Switchboard
from revise_proxy.server.api.routes import ControlRoutes
from revise_proxy.server.mcp.front import McpFront, open_mcp_front


@dataclass(frozen=True, slots=True)
class Tenant:
    """One tenant's sessions, and the routes that lead to them."""

    registry: Registry
    switchboard: Switchboard
    mcp: McpFront
    control: Router


@asynccontextmanager
async def open_tenants(registries: Sequence[Registry]) -> AsyncIterator[list[Tenant]]:
    tenants = []
    async with AsyncExitStack() as stack:
        for registry in registries:
            switchboard = Switchboard(registry)
            mcp = await stack.enter_async_context(open_mcp_front(switchboard))
            control = ControlRoutes(registry, switchboard).router
            tenants.append(Tenant(registry, switchboard, mcp, control))
        yield tenants
