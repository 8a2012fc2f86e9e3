"""How editors start an agent, and how they talk to it.

An editor has no terminal in which to type `revise-proxy run`. But it has a setting that names the
agent's program, and `connect` gives it a wrapper to put there. A `Launcher` describes those
settings with the types below.
"""

from collections.abc import Callable
from dataclasses import dataclass

from revise_proxy.core.values import JsonObject

# Where each editor's setting goes.
PLACES = {
    "vscode": "VS Code's user settings.json",
    "zed": "Zed's settings.json",
    "jetbrains": "~/.jetbrains/acp.json",
    "acp": "your ACP client's list of agents",
}


@dataclass(frozen=True, slots=True)
class VsCodeSetting:
    """The setting by which the agent's extension for VS Code starts another program."""

    name: str
    passes_the_program: bool = False  # The first argument is the extension's own copy of the agent.


@dataclass(frozen=True, slots=True)
class AcpSubcommand:
    """The agent speaks the Agent Client Protocol itself, when it is given these arguments."""

    arguments: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class AcpAdapter:
    """A separate program speaks the Agent Client Protocol, and starts the agent."""

    program: str
    package: str  # on npm
    variable: str  # in which it looks for the path of the agent


@dataclass(frozen=True, slots=True)
class InputMessage:
    """A message of the user's, on its way to the agent's stdin."""

    text: str  # exactly as the agent's prompt hook will report it
    session: str | None = None  # the agent's own id, if the command holds several conversations


# Finds the message in a line of stdin, if it is the user's and is meant for the running turn.
InputReader = Callable[[JsonObject], InputMessage | None]
