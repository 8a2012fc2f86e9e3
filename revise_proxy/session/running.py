"""The calls that are running now: MCP calls that `stop` can cancel, and built-in ones."""

from collections.abc import Iterator
from contextlib import contextmanager

import anyio

from revise_proxy.conversation.transcript import Transcript
from revise_proxy.core.effects import Effect, Trigger
from revise_proxy.core.events import Settled
from revise_proxy.core.values import Json
from revise_proxy.runtime.ports import Outcome
from revise_proxy.runtime.runtime import Runtime
from revise_proxy.session.file_guard import FileGuard
from revise_proxy.session.file_watch import FileWatch
from revise_proxy.session.files import Files, Snapshot
from revise_proxy.workspace.attribution import OpenStep


class RunningCalls:
    """Tracks calls from their start, and records the end of the built-in ones."""

    def __init__(
        self,
        runtime: Runtime,
        transcript: Transcript,
        files: Files,
        watch: FileWatch,
        guard: FileGuard,
    ) -> None:
        self.mcp_calls: set[anyio.CancelScope] = set()
        self.snapshots: dict[str, Snapshot] = {}  # from before each built-in call, by effect
        self.second_ids: dict[str, str] = {}  # from an agent's second id for a call to its first
        self._runtime = runtime
        self._transcript = transcript
        self._files = files
        self._watch = watch
        self._guard = guard
        self._ending = anyio.Lock()  # a hook and a request may both say that a call has ended

    @contextmanager
    def mcp_call(self) -> Iterator[None]:
        """The body is cancelled if the user says `stop`."""
        with anyio.CancelScope() as scope:
            self.mcp_calls.add(scope)
            try:
                yield
            finally:
                self.mcp_calls.discard(scope)

    def cancel_mcp_calls(self) -> None:
        for scope in self.mcp_calls:
            scope.cancel()

    def builtin(self, thread: str, call_id: str) -> Effect | None:
        """The effect of a built-in call that is running, by the agent's id for the call."""
        for running in self._transcript.handed_over.values():
            if (running.thread, running.call) == (thread, call_id):
                return self._runtime.ledger.effects[running.effect]
        return None

    def shell_call_with(self, thread: str, text: str) -> str | None:
        """The id of a running call whose command line has this text in it."""
        for running in self._transcript.handed_over.values():
            command = self._runtime.ledger.effects[running.effect].write.delivery.get("command", "")
            if running.thread == thread and text.strip() in command:
                return running.call
        return None

    def ran_for(self, effect: Effect, seconds: float) -> None:
        """Note how long a call really ran. Before that, it waited in a permission dialog."""
        if isinstance(snapshot := self.snapshots.get(effect.id), OpenStep):
            snapshot.has_run_for(seconds)

    async def end_builtin(self, effect: Effect, result: Json) -> None:
        await self.end_builtins([effect], result)

    async def end_builtins(self, effects: list[Effect], result: Json) -> None:
        """Record that built-in calls are over. If it is `UNREPORTED`, they may never have run."""
        with anyio.CancelScope(shield=True):
            async with self._ending:
                effects = [effect for effect in effects if effect.handed_over]
                ends = [await self._end(effect, result) for effect in effects]
                await self._runtime.settle(*ends)  # together, so that one review covers them all
                for effect in effects:
                    await self._guard.check(effect)

    async def _end(self, effect: Effect, result: Json) -> Settled:
        outcome = Outcome(Trigger.SUCCEED, result)
        if effect.write.undone_by_snapshot:
            snapshot = self.snapshots.pop(effect.id, "the proxy restarted while it ran")
            outcome = await self._files.end(snapshot, effect.write, outcome)
        await self._watch.wrote(effect.write)
        self._files.services.hold_config_edit(effect.write)
        return outcome.of(effect)
