"""Hear the user during a command, from a log to which the agent adds each message at Enter."""

from contextlib import suppress
from pathlib import Path

import anyio

from revise_proxy.core.errors import Refused
from revise_proxy.handlers import controls
from revise_proxy.models.codec import parse_object
from revise_proxy.session import hearing
from revise_proxy.session.session import Session

_POLL_SECONDS = 0.03


def follow(session: Session, log: Path, conversation: str) -> None:
    """Poll the log from its present end, while the agent may be waiting for a command."""
    if not session.follows_a_log and session.commands.any_at_work:
        session.follows_a_log = True
        session.services.tasks.start_soon(_follow, session, log, _size_of(log), conversation)


async def _follow(session: Session, log: Path, position: int, conversation: str) -> None:
    with suppress(Refused):  # the journal cannot be written, which the hook will also find
        while session.commands.any_at_work:
            lines, position = _new_lines(log, position)
            for line in filter(None, map(parse_object, lines)):
                if typed := session.profile.read_typed(line, conversation):
                    await controls.before_the_hook(session, typed)
                    await hearing.before_the_hook(session, typed)
            await anyio.sleep(_POLL_SECONDS)
    session.follows_a_log = False


def _new_lines(log: Path, position: int) -> tuple[list[bytes], int]:
    """The whole lines after `position`, and where they end."""
    if (size := _size_of(log)) <= position:  # the agent may have trimmed it
        return [], size
    with suppress(OSError), log.open("rb") as file:
        file.seek(position)
        lines, end, _ = file.read().rpartition(b"\n")
        return lines.splitlines(), position + len(lines + end)
    return [], position


def _size_of(log: Path) -> int:
    with suppress(OSError, ValueError):
        return log.stat().st_size
    return 0
