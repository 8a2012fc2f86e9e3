"""An agent that starts beside a new proxy cannot reach its MCP servers until the proxy is up.

If the user is quicker than that, the agent would ask its model without the servers' tools. So the
answer to the prompt hook waits for them.
"""

from collections.abc import Iterable

import anyio

_PATIENCE_SECONDS = 10  # from the proxy's start, for a server that is slow or is never asked
_TAKE_IN_SECONDS = 0.5  # No agent says when it has added the tools of a list to its own.


class HeadStart:
    """Tracks the servers whose tools the agent has yet to list."""

    def __init__(self, servers: Iterable[str]) -> None:
        self._unlisted = set(servers)
        self._all_listed = anyio.Event()
        self._ends_at = anyio.current_time() + _PATIENCE_SECONDS

    def note_listed(self, server: str) -> None:
        self._unlisted.discard(server)
        if not self._unlisted and not self._all_listed.is_set():
            self._ends_at = anyio.current_time() + _TAKE_IN_SECONDS
            self._all_listed.set()

    async def wait(self) -> None:
        """Return once the agent has the tools, or the time for that is over."""
        with anyio.CancelScope(deadline=self._ends_at):
            await self._all_listed.wait()
        await anyio.sleep_until(self._ends_at)
