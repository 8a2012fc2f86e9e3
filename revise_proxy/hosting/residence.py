"""A session's stay in one proxy's memory: whether it can leave, and its leaving."""

from dataclasses import dataclass, field

import anyio

from revise_proxy.core.effects import State
from revise_proxy.journal.journal import Journal
from revise_proxy.journal.lease import MOVED, Lease
from revise_proxy.session.session import Session
from revise_proxy.telemetry.observer import Observer

DRAIN_SECONDS = 10


@dataclass(slots=True, eq=False)
class Resident:
    """A session that is in memory, with the lease that lets this proxy change it."""

    session: Session
    lease: Lease
    observer: Observer
    used_at: float = field(default_factory=anyio.current_time)

    @property
    def in_use(self) -> bool:
        session, launch = self.session, self.session.toolbox.launch
        at_work = session.requests or session.running.mcp_calls or session.has_work_ahead
        return bool(at_work or session.watchers or (launch and launch.running))

    async def leave(self, journal: Journal) -> None:
        """Start nothing more, let writes that are under way finish, and give the lease up."""
        session, runtime = self.session, self.session.runtime
        session.leaving.set()
        runtime.why_no_sends = MOVED
        session.reviewer.cancel()
        session.commands.abandon()
        if session.idle_timer is not None:
            session.idle_timer.cancel()
        with anyio.move_on_after(DRAIN_SECONDS):
            await session.reviewer.settled()
            await runtime.drain()
        async with runtime.locked():
            if not self.lease.ended:
                await runtime.backlog.flush()
            await journal.release(self.lease, runtime.updated_at, self._unfinished)
        session.running.cancel_mcp_calls()
        for let_go in list(session.on_leaving):
            let_go()
        session.services.servers.release(session.name)
        session.services.cache.forget_session(session.name)  # it may write elsewhere meanwhile
        self.observer.close()

    @property
    def _unfinished(self) -> bool:
        """Whether an effect waits to be sent, judged or settled, or a call to be refused."""
        ledger, unclaimed = self.session.ledger, self.session.transcript.outstanding.unclaimed
        if any(call.version < ledger.version or ledger.revisions.in_force for call in unclaimed):
            return True
        return any(
            effect.state is not State.APPLIED or effect.busy or ledger.gate.why_held(effect)
            for effect in ledger.effects.open
        )
