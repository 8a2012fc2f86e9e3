"""The shell commands that a session's agent is running, each with its supervisor."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import anyio

from revise_proxy.conversation.profile import Profile
from revise_proxy.core.effects import Effect
from revise_proxy.core.values import Json
from revise_proxy.policy.commands import must_not_be_interrupted
from revise_proxy.processes.info import ProcessInfo, ShellCall
from revise_proxy.processes.job import Job
from revise_proxy.runtime.runtime import Runtime
from revise_proxy.session.review import Reviewer
from revise_proxy.session.running import RunningCalls
from revise_proxy.session.services import Services
from revise_proxy.session.supervision import Supervisor, Wish

_MARGIN_SECONDS = 2  # between the end of a pause and the agent's own time limit


class RunningCommands:
    """These are known only in memory. After a restart, a command that was running is not found."""

    def __init__(
        self, services: Services, runtime: Runtime, reviewer: Reviewer, calls: RunningCalls
    ) -> None:
        self._supervised: dict[Supervisor, anyio.CancelScope] = {}
        self._alone: ShellCall | None = None  # an open call that no other has overlapped
        self._services = services
        self._runtime = runtime
        self._reviewer = reviewer
        self._calls = calls

    @property
    def running(self) -> list[Supervisor]:
        return [each for each in list(self._supervised) if not each.is_over]

    @property
    def any_at_work(self) -> bool:
        """Whether the agent may be waiting for one."""
        return any(each.open_step or not each.has_returned for each in self.running)

    @property
    def ended(self) -> list[Supervisor]:
        """Those that the proxy has ended since the agent last began a command."""
        return [each for each in self._supervised if each.was_ended]

    def begin(
        self,
        profile: Profile,
        call: ShellCall,
        arguments: Json,
        effect: Effect | None,
        version: int,
    ) -> None:
        """Call this before the agent hears that it may start a command, allowed at `version`."""
        config = self._services.settings.config
        # A gateway's agents run on other machines.
        if config.tenants or config.journal or type(profile).runs is Profile.runs:
            return
        self._alone = None if self.any_at_work else call
        supervisor = Supervisor(
            call=call,
            effect=effect,
            job=Job(partial(self._is_surely_of, profile, call), profile.is_agent),
            runtime=self._runtime,
            reviewer=self._reviewer,
            close_step=self._calls.end_builtin,
            protects=self._protects,
            version=version,
            pause_limit=config.review_timeout + _MARGIN_SECONDS,
            no_pause_after=anyio.current_time() + _time_limit(profile, arguments) - _MARGIN_SECONDS,
        )
        self._supervised = {each: self._supervised[each] for each in self.running}
        self._supervised[supervisor] = scope = anyio.CancelScope()
        self._services.tasks.start_soon(self._supervise, supervisor, scope)

    def supervises(self, effect: Effect) -> bool:
        """If so, its step ends when its processes do, whatever the agent says."""
        return any(each.effect is effect for each in self.running)

    def dialog_opened(self, thread: str) -> None:
        """The hook names no call, so any command that has no process yet may be the one."""
        for each in self.running:
            if each.call.thread == thread and not each.job.was_found:
                each.in_dialog_at = time.monotonic()

    def seconds_since_dialog(self, thread: str, call_id: str) -> float | None:
        """How long a command can have run at most, if it had to wait for the user's permission."""
        for each in self.running:
            if (each.call.thread, each.call.id) == (thread, call_id) and each.in_dialog_at:
                return time.monotonic() - each.in_dialog_at
        return None

    async def returned(self, thread: str, call_id: str) -> None:
        """A hook reports the end of a call."""
        for each in self.running:
            if (each.call.thread, each.call.id) == (thread, call_id):
                await self._returned(each, reported=True)

    async def moved_on(self, has_moved_on: Callable[[str], bool]) -> None:
        """These threads have the results of all their calls, whether or not hooks said so."""
        for each in self.running:
            if has_moved_on(each.call.thread) and not each.has_returned:
                await self._returned(each, reported=False)

    async def settled(self) -> None:
        """Wait until those that are to end have ended, as far as they can."""
        if due := [each for each in self.running if each.wish in (Wish.END, Wish.END_IF_SAFE)]:
            async with anyio.create_task_group() as endings:
                for each in due:
                    endings.start_soon(each.act)

    async def end_turn(self) -> None:
        for each in self.running:
            if each.has_returned and each.open_step:
                await each.let_go()

    def abandon(self) -> None:
        """Let every command go on unwatched. None is left paused."""
        for scope in self._supervised.values():
            scope.cancel()
        self._supervised.clear()

    async def _supervise(self, supervisor: Supervisor, scope: anyio.CancelScope) -> None:
        with scope:
            await supervisor.run()

    async def _returned(self, supervisor: Supervisor, reported: bool) -> None:
        await supervisor.returned(reported)
        if self._alone is supervisor.call:
            self._alone = None

    def _is_surely_of(self, profile: Profile, call: ShellCall, process: ProcessInfo) -> bool:
        """Where an agent's calls are known only by their text, two equal ones fit one process."""
        # After `exec` or `nohup … &` the text is gone, but no other call can have started it.
        if self._alone is call and profile.is_of_a_command(process, call):
            return True
        return profile.runs(process, call) and not any(
            other.call is not call
            and other.job.may_include(process.pid)
            and profile.runs(process, other.call)
            for other in self.running
        )

    def _protects(self, process: ProcessInfo) -> bool:
        return must_not_be_interrupted(process.argv, self._services.settings.config.commands)


def _time_limit(profile: Profile, arguments: Json) -> float:
    with suppress(TypeError, ValueError):  # the agent itself refuses such a limit
        return profile.time_limit(arguments) or math.inf
    return math.inf
