"""A session's stay in one proxy's memory: whether it can leave, and its leaving."""

from dataclasses import dataclass, field

import anyio

from revise_proxy.core.effects import State
from revise_proxy.journal.journal import Journal
from revise_proxy.journal.lease import Lease
from revise_proxy.session.session import Session
from revise_proxy.telemetry.observer import Observer

DRAIN_SECONDS = 10


@dataclass(slots=True, eq=False)
class Resident:
    session: Session
    lease: Lease
    observer: Observer
    used_at: float = field(default_factory=anyio.current_time)

    @property
    def in_use(self) -> bool:
        session, launch = self.session, self.session.toolbox.launch
        at_work = session.requests or session.calls or session.has_work_ahead
        attended = session.watchers or session.services.servers.serves_a_client(session.name)
        return bool(at_work or attended or (launch and launch.running))

    async def leave(self, journal: Journal) -> None:
        """Start nothing more, let writes that are under way finish, and give the lease up."""
        session, runtime = self.session, self.session.runtime
        session.leaving.set()
        session.reviewer.cancel()
        if session.idle_timer is not None:
            session.idle_timer.cancel()
        with anyio.move_on_after(DRAIN_SECONDS):
            await session.reviewer.settled()
            await runtime.drain()
        async with runtime.step():
            if not self.lease.ended:
                await runtime.backlog.flush()
            await journal.release(self.lease, runtime.updated_at, self._unfinished)
        session.cancel_calls()
        session.services.servers.release(session.name)
        self.observer.close()

    @property
    def _unfinished(self) -> bool:
        """Whether it has an effect that waits to be sent, judged or settled."""
        ledger = self.session.ledger
        return any(
            effect.state is not State.APPLIED or effect.busy or ledger.gate.why_held(effect)
            for effect in ledger.effects.open
        )
