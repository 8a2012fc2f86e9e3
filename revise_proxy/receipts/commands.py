"""The line that answers a stop. It claims no more than is known of the agent's commands."""

from collections.abc import Iterable

from revise_proxy.conversation.notices import TAG
from revise_proxy.receipts.wording import one_line
from revise_proxy.session.session import Session

_LINE_LIMIT = 60


def stopped(session: Session) -> str:
    commands, effects = session.commands, session.ledger.effects
    unsupervised = (effects[each] for each in session.transcript.handed_over)
    running = [each.call.line for each in commands.running if not each.is_a_server]
    running += [
        effect.write.delivery["command"]
        for effect in unsupervised
        if "command" in effect.write.delivery and not commands.supervises(effect)
    ]
    servers = [c.call.line for c in commands.running if c.is_a_server and c.job.is_alive]
    sentences = [
        f"{TAG} Stopped.",
        _listing("Ended", (each.call.line for each in commands.ended)),
        _listing("May still be running", running),
        _listing("Servers left running", servers),
        "No write starts until your next message.",
    ]
    return " ".join(filter(None, sentences))


def _listing(heading: str, lines: Iterable[str]) -> str:
    listed = ", ".join(f"`{one_line(line, _LINE_LIMIT)}`" for line in lines)
    return listed and f"{heading}: {listed}."
