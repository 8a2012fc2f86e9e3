"""A refusal in words, with the commands by which the user can get past it."""

import re
from shlex import join

from revise_proxy.conversation.words import CONTROLS
from revise_proxy.core.errors import Refused, Remedy

_COMMANDS = {
    Remedy.KEEP: "keep",
    Remedy.DROP: "drop",
    Remedy.RESTORE: "restore",
    Remedy.LIFT: "forbid --lift",
}
_A_CONTROL = re.compile(rf"`revise-proxy (?=(?:{'|'.join(CONTROLS)})\b)")


def as_typed(text: str, prefix: str) -> str:
    """Spell the quoted commands in a text as the user would type them where they read it."""
    return _A_CONTROL.sub(f"`{prefix}", text)


def explain(refusal: Refused) -> str:
    commands = [
        f"`revise-proxy {_COMMANDS[remedy]} {join(subjects)}`"
        for remedy, subjects in refusal.remedies.items()
    ]
    if not commands:
        return str(refusal)
    return f"{refusal} ({' or '.join(commands)})"
