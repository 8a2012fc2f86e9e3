"""Which session a request belongs to, and the launches that lead to several in turn."""

import hmac
import logging
from collections.abc import Callable, Mapping
from itertools import chain
from typing import NamedTuple, TypeVar

import anyio

from revise_proxy.conversation.classify import Hints
from revise_proxy.conversation.connection import Via
from revise_proxy.conversation.hooks import Hook
from revise_proxy.conversation.profile import GENERIC, CallOrigin, Profile
from revise_proxy.conversation.threads import MAIN
from revise_proxy.core.errors import Cause, Refused
from revise_proxy.core.values import JsonObject
from revise_proxy.handlers import user
from revise_proxy.hosting.registry import DEFAULT_SESSION, Registry
from revise_proxy.session import presence, revising, turns
from revise_proxy.session.head_start import HeadStart
from revise_proxy.session.launch import Launch, LaunchSpec
from revise_proxy.session.session import Session

logger = logging.getLogger(__name__)

Given = TypeVar("Given")
Answer = TypeVar("Answer")


class Caller(NamedTuple):
    """What the route and the key say, before anything of the request itself is read."""

    session: str | None = None
    launch: Launch | None = None
    process: str = ""  # which of the launch's processes it is, if a hook says so


class Switchboard:
    """Routes each request to its session, and keeps the launches that `run` has registered."""

    def __init__(self, registry: Registry) -> None:
        self._registry = registry
        self._launches: dict[str, Launch] = {}
        self._registered = anyio.Event()  # set, and replaced, at each launch
        self.profiles = registry.services.profiles

    def launch_of(self, key: str, for_the_model: bool) -> Launch | None:
        for launch in self._launches.values():
            keys = [launch.spec.key.get_secret_value(), *[launch.model_key] * for_the_model]
            if any(hmac.compare_digest(key.encode(), own.encode()) for own in keys):
                return launch
        return None

    async def home(self, caller: Caller) -> Session:
        """The session that owns a client's MCP connections, whichever its calls are part of."""
        fallback = caller.launch.id if caller.launch else DEFAULT_SESSION
        return await self._open(caller.session or fallback, caller.launch)

    async def for_request(
        self, caller: Caller, headers: Mapping[str, str]
    ) -> tuple[Session, Hints]:
        answers = ((p, _ask(p, p.identify, headers)) for p in self.profiles.values())
        profile, hints = next(((p, hints) for p, hints in answers if hints), (GENERIC, Hints()))
        if profile is GENERIC and caller.launch and caller.launch.spec.agent != GENERIC.name:
            return await self.home(caller), hints  # from a program with the agent's variables
        speaks = hints.thread in (None, MAIN) and hints.purpose is None
        # Where hooks work, a conversation that they never reported is of a nested agent.
        current = caller.launch and await self._registry.open(caller.launch.current)
        if speaks and current and current.connection.hears_messages is Via.HOOK and hints.session:
            await self._registry.open(hints.session)
            speaks = False
        return await self.for_conversation(caller, profile, hints.session, speaks), hints

    async def locate(self, caller: Caller, hook: Hook) -> None:
        """Give a server's new conversation the workspace and the rules of its own folder."""
        if not (caller.launch and caller.launch.spec.many_folders and hook.session):
            return
        folders, session = self._registry.folders, await self._registry.open(hook.session)
        project = session.transcript.project
        # One that has begun stays where it is, since its snapshots are of that folder.
        if not session.transcript.turn and (project := folders.project_of(hook.cwd)):
            folders.check_config(project)
            await self._registry.relocate(session, project)
        if project is not None:
            folders.reload(project, self._registry)

    async def for_conversation(
        self, caller: Caller, profile: Profile, own_id: str | None, speaks: bool
    ) -> Session:
        """`speaks` is for what comes from the main thread, and so shows where the user is."""
        launch, name = caller.launch, caller.session or own_id
        if own_id and self._registry.journal.shared and not (caller.session or launch):
            # Its MCP calls could reach a proxy that knows nothing of its corrections.
            raise Refused(
                Cause.INVALID,
                "a gateway needs each conversation named: put `/s/NAME` before `/v1` and `/mcp` "
                "in the agent's URLs",
            )
        if launch is not None and not (name and (speaks or name in self._registry)):
            name = launch.current
        session = await self._open(name or DEFAULT_SESSION, launch)
        if profile is not GENERIC:
            await presence.identify(session, profile)
        if launch is not None and speaks:
            await self._enter(launch, session, caller.process)
        return session

    async def for_call(
        self, caller: Caller, tool: str, arguments: JsonObject, meta: JsonObject
    ) -> tuple[Session, CallOrigin]:
        """An MCP call belongs with the reply that chose it."""
        answers = (_ask(p, p.origin, meta) for p in self.profiles.values())
        origin, launch = next(filter(None, answers), CallOrigin()), caller.launch
        if caller.session is not None:
            return await self.home(caller), origin
        if origin.session is not None and await self._registry.has(origin.session):
            return await self._registry.open(origin.session), origin
        usual = await self._open(launch.current if launch else DEFAULT_SESSION, launch)
        present = (usual, *self._sessions_of(launch))
        waiting = {
            s.name: s.transcript.outstanding for s in present if s.transcript.outstanding.calls
        }
        waiting |= {} if launch else self._registry.calls_of_absent_sessions()
        by_id = (name for name, calls in waiting.items() if calls.named(origin.ids))
        by_likeness = (name for name, calls in waiting.items() if calls.join(tool, arguments))
        name = next(chain(by_id, by_likeness), None)
        return usual if name is None else await self._registry.open(name), origin

    async def begin(self, launch_id: str, spec: LaunchSpec) -> Launch:
        """Register a launch. After a restart, this finds the sessions that it had."""
        if (known := self._launches.get(launch_id)) and known.spec == spec:
            return known
        self._launches[launch_id] = launch = Launch(launch_id, spec, launch_id)
        earlier = [session for session in self._registry if session.transcript.launch == launch_id]
        for session in sorted(earlier, key=lambda session: session.runtime.updated_at):
            session.toolbox.launch = launch
            if not session.transcript.parked:
                launch.move("", session.name)
        await self._open(launch_id, launch)
        self._registry.services.servers.in_use.add(launch_id)
        self._registry.services.versions.warm_up()
        self._registered.set()
        self._registered = anyio.Event()
        return launch

    async def wait_for(self, launch_id: str) -> None:
        """Wait for the launch that has started this proxy, whose agent may already be running."""
        while launch_id not in self._launches:
            await self._registered.wait()
        launch = self._launches[launch_id]
        if launch.spec.awaited:
            launch.head_start = HeadStart(launch.spec.awaited)

    def sessions_in(self, launch_id: str) -> list[Session]:
        launch = self._launches.get(launch_id)
        return [] if launch is None else self._sessions_of(launch)

    def addressed(self, launch_id: str, own_id: str | None) -> Session | None:
        """The session that a message on a launch's stdin is for. None if it begins a new one."""
        if (launch := self._launches.get(launch_id)) is None:
            raise Refused(Cause.NOT_FOUND, f"the launch {launch_id!r} is not registered")
        begun = (s for s in self._sessions_of(launch) if s.transcript.turn)
        return next((s for s in begun if s.name == (own_id or launch.current)), None)

    async def end(self, launch_id: str) -> list[Session]:
        """The agent has exited. Returns its sessions, with their unsent effects parked."""
        if (launch := self._launches.pop(launch_id, None)) is None:
            return []
        launch.running = False
        sessions = self._sessions_of(launch)
        for session in sessions:
            await presence.leave(session)
        self._registry.services.servers.release(launch_id)
        await self._registry.forget_if_unused(launch_id)
        return sessions

    async def _open(self, name: str, launch: Launch | None) -> Session:
        session = await self._registry.open(name)
        if launch is not None:
            session.toolbox.launch = launch
        return session

    def _sessions_of(self, launch: Launch | None) -> list[Session]:
        return [session for session in self._registry if session.toolbox.launch is launch]

    async def _enter(self, launch: Launch, session: Session, process: str) -> None:
        latest, left = launch.current, launch.move(process, session.name)
        await presence.join(session, launch.id)
        if launch.spec.many_folders:  # To speak in one conversation is not to leave another.
            return
        before = await self._registry.open(latest)
        # The user forbade it of the agent, and would not expect `/clear` to lift that.
        for rule in list(before.ledger.revisions.forbidden):
            if rule not in session.ledger.revisions.forbidden:
                await revising.revise(session, user.as_rule(session, rule, None))
        if left is not None:
            earlier = await self._registry.open(left)
            if earlier.profile.one_conversation or not turns.threads_are_busy(earlier):
                await presence.leave(earlier)


def _ask(
    profile: Profile, question: Callable[[Given], Answer | None], given: Given
) -> Answer | None:
    """Every profile is asked about every request, so a broken one must not fail the others'."""
    try:
        return question(given)
    except Exception:
        logger.exception("the profile `%s` raised, and is passed over; upgrade it", profile.name)
        return None
