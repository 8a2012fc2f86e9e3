"""Putting a session together, and bringing it back from its journal."""

from revise_proxy.conversation.transcript import Transcript
from revise_proxy.core.effects import IN_FLIGHT
from revise_proxy.core.ledger import Ledger
from revise_proxy.models.replicas import Affinity
from revise_proxy.runtime.backlog import Backlog
from revise_proxy.runtime.ports import Log
from revise_proxy.runtime.runtime import Runtime
from revise_proxy.session.commands import RunningCommands
from revise_proxy.session.file_guard import FileGuard
from revise_proxy.session.file_watch import FileWatch
from revise_proxy.session.files import Files, step_of
from revise_proxy.session.review import Reviewer
from revise_proxy.session.running import RunningCalls
from revise_proxy.session.sender import Sender
from revise_proxy.session.services import Services
from revise_proxy.session.session import Session
from revise_proxy.session.toolbox import Toolbox
from revise_proxy.session.turn_changes import TurnChanges


def assemble(name: str, services: Services, log: Log) -> Session:
    ledger, transcript, affinity = Ledger(), Transcript(), Affinity()
    toolbox, files = Toolbox(name, services), Files(name, services)
    ledger.revisions.standing = lambda: services.standing_rules(
        toolbox.launch.spec.forbid if toolbox.launch else ()
    )
    sender = Sender(toolbox, files, ledger.gate)
    backlog = Backlog(name, log, services.tasks)
    turn_changes = TurnChanges(ledger.effects)
    runtime = Runtime(ledger, backlog, services.tasks, sender, [transcript, turn_changes])
    runtime.judge = reviewer = Reviewer(services, runtime, transcript, affinity)
    sender.watch = watch = FileWatch(services, runtime, transcript)
    guard = FileGuard(runtime, files)
    running = RunningCalls(runtime, transcript, files, watch, guard)
    commands = RunningCommands(services, runtime, reviewer, running)
    reviewer.commands_ended = commands.settled
    return Session(
        name=name,
        services=services,
        runtime=runtime,
        transcript=transcript,
        reviewer=reviewer,
        sender=sender,
        affinity=affinity,
        toolbox=toolbox,
        files=files,
        watch=watch,
        guard=guard,
        running=running,
        commands=commands,
        turn_changes=turn_changes,
    )


async def recover(session: Session) -> None:
    """After a replay, finish what was under way in the workspace, and give up on the rest."""
    for effect in session.ledger.effects.open:
        if effect.state in IN_FLIGHT and step_of(effect):
            await session.runtime.settle((await session.files.resume(effect)).of(effect))
    await session.runtime.recover()
    await session.watch.resume()
