"""A refusal in words, with the commands by which the user can get past it."""

from shlex import join

from revise_proxy.core.errors import Refused, Remedy

_COMMANDS = {
    Remedy.KEEP: "keep",
    Remedy.DROP: "drop",
    Remedy.RESTORE: "restore",
    Remedy.LIFT: "forbid --lift",
}


def explain(refusal: Refused) -> str:
    commands = [
        f"`revise-proxy {_COMMANDS[remedy]} {join(subjects)}`"
        for remedy, subjects in refusal.remedies.items()
    ]
    if not commands:
        return str(refusal)
    return f"{refusal} ({' or '.join(commands)})"
