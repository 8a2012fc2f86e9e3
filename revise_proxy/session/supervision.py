"""Keep one running command's processes as the session wants them: running, paused or ended.

What is wanted is derived from the ledger and the review, and never stored:

    the user has said `stop`, or has dropped it        end it
    a verdict has dropped it                           end it, unless it is protected
    a message holds it, and the review is under way    pause it, unless it is protected
    anything else                                      let it run

A command is *protected* while one of its processes, such as a push, must not be cut in half.
"""

import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from enum import Enum, auto

import anyio
from anyio import to_thread

from revise_proxy.core.effects import (
    ENDED_BY_DROP,
    ENDED_BY_STOP,
    UNREPORTED,
    Activity,
    Decider,
    Effect,
)
from revise_proxy.core.events import Observed
from revise_proxy.core.revisions import Op
from revise_proxy.core.values import Json
from revise_proxy.processes.info import ProcessInfo, ShellCall
from revise_proxy.processes.job import Job
from revise_proxy.runtime.runtime import Runtime
from revise_proxy.session.review import Reviewer

_CLOSE_WATCH_SECONDS = 0.05
_LOOSE_WATCH_SECONDS = 1.0


class Wish(Enum):
    RUN = auto()
    PAUSE = auto()
    END_IF_SAFE = auto()
    END = auto()


@dataclass(slots=True, eq=False, kw_only=True)
class Supervisor:
    """Follows one command from its hook until its processes have gone."""

    call: ShellCall
    effect: Effect | None  # None for a command that only reads
    job: Job
    runtime: Runtime
    reviewer: Reviewer
    close_step: Callable[[Effect, Json], Awaitable[None]]
    protects: Callable[[ProcessInfo], bool]
    version: int  # the session's, when the command was allowed
    pause_limit: float  # in seconds
    no_pause_after: float  # when the agent's own time limit draws near

    in_dialog_at: float | None = None  # when it was last seen to wait for the user's permission
    has_returned: bool = False  # the agent has its result, though processes may run on
    is_a_server: bool = False
    _ended_by: Json = None  # why the proxy ended it, if it did
    _surely_ran: bool = False  # a hook reported its end, or it was seen to run on
    _outlives_its_turn: bool = False
    _resists: bool = False  # it has a process that may not be signalled, such as one under `sudo`
    _acting: anyio.Lock = field(default_factory=anyio.Lock)

    @property
    def open_step(self) -> Effect | None:
        """Its effect, for as long as what changes in the workspace may be its doing."""
        return self.effect if self.effect is not None and self.effect.handed_over else None

    @property
    def was_ended(self) -> bool:
        return self._ended_by is not None

    @property
    def is_over(self) -> bool:
        return (self.has_returned or self.was_ended) and not (self.open_step or self.job.processes)

    @property
    def wish(self) -> Wish:
        effect, review = self.open_step, self.reviewer.latest
        if self._resists:
            return Wish.RUN
        if self._is_stopped:
            return Wish.RUN if self.is_a_server else Wish.END
        if effect is None:
            return Wish.RUN
        if effect.unwanted and effect.decided_by is Decider.USER:
            return Wish.END
        if effect.unwanted or (review is not None and effect.id in review.deferred.drop):
            return Wish.END_IF_SAFE
        in_time = anyio.current_time() < self.no_pause_after
        if self._is_in_question and self.reviewer.will_judge(effect) and in_time:
            return Wish.PAUSE
        return Wish.RUN

    async def run(self) -> None:
        patience = _CLOSE_WATCH_SECONDS  # most commands are over before the first look
        try:
            while not self.is_over:
                await self._wait(patience)
                await self.act()
                patience = min(patience * 2, _LOOSE_WATCH_SECONDS)
        finally:
            with anyio.CancelScope(shield=True):
                async with self._acting:
                    self.job.resume()

    async def returned(self, reported: bool) -> None:
        """The agent has the call's result. Unless a hook `reported` that, it may never have run."""
        if not self.has_returned and reported:
            self._surely_ran = True
        self.has_returned = True
        await self.act()

    async def let_go(self) -> None:
        """The turn is over. What still runs in the background is the user's to end."""
        self._outlives_its_turn = True
        await self.act()

    async def act(self) -> None:
        """Look at the processes, and do what is wanted. It is safe to call at any time."""
        with anyio.CancelScope(shield=True):
            async with self._acting:
                runs_on = await to_thread.run_sync(self._look)
                activity = await to_thread.run_sync(self._signal, self.wish)
                if (effect := self.open_step) is None:
                    return
                if self.was_ended or (self.has_returned and not runs_on):
                    await self.close_step(effect, self._result)
                elif activity is not effect.activity:
                    await self._note(effect, activity)

    @property
    def _result(self) -> Json:
        """The agent also reports the end of a command that we cut short, so our reason wins."""
        return self._ended_by or (None if self._surely_ran else UNREPORTED)

    @property
    def _is_stopped(self) -> bool:
        return any(r.op is Op.CANCEL for r in self.runtime.ledger.revisions.since(self.version))

    @property
    def _is_in_question(self) -> bool:
        effect, gate = self.open_step, self.runtime.ledger.gate
        return bool(effect and gate.fence(effect.attempt, effect.write, effect.kept_at))

    async def _wait(self, patience: float) -> None:
        """Until the wish changes. Processes give no sign, so those of an open call are polled."""
        before = self.wish, self._is_in_question
        seconds: float | None = patience
        if self.has_returned and self.open_step is None:
            seconds = None
        elif self.wish is not Wish.RUN or self._is_in_question:
            seconds = _CLOSE_WATCH_SECONDS
        with anyio.move_on_after(seconds):
            await self.runtime.until(
                lambda: self.is_over or (self.wish, self._is_in_question) != before
            )

    def _look(self) -> bool:
        """Returns whether the call has returned, and yet the agent runs it on in the background."""
        looked_at = time.monotonic()
        self.job.look()
        if not self.has_returned:
            if self.in_dialog_at and not self.job.was_found:
                self.in_dialog_at = looked_at
            return False
        self.is_a_server = self.job.is_a_server()
        runs_on = bool(self.job.shells()) and not (self.is_a_server or self._outlives_its_turn)
        if runs_on:
            self._surely_ran = True  # its end will be seen, whether or not a hook reports it
        return runs_on

    def _signal(self, wish: Wish) -> Activity:
        job = self.job
        if wish is Wish.END or (wish is not Wish.RUN and not self._is_protected):
            job.pause(self.pause_limit)
        if self._resists or not job.processes:
            job.resume()
            return Activity.UNSEEN
        # This is asked again, since a push may have begun just before the pause.
        if wish is not Wish.END and self._is_protected:
            job.resume()
            return Activity.PROTECTED if self._is_in_question else Activity.RUNNING
        if wish is Wish.RUN:
            job.resume()
            return Activity.RUNNING
        if wish is Wish.PAUSE:
            return Activity.PAUSED
        if job.end():
            self._ended_by = ENDED_BY_STOP if self._is_stopped else ENDED_BY_DROP
        else:
            self._resists = True
        return Activity.UNSEEN

    @property
    def _is_protected(self) -> bool:
        return any(map(self.protects, self.job.processes))

    async def _note(self, effect: Effect, activity: Activity) -> None:
        async with self.runtime.locked() as recorder:
            if effect.handed_over:
                recorder.note(Observed(effect.id, activity))
