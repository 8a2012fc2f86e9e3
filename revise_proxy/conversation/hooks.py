"""What an agent's hooks report, in terms that are the same for every agent."""

from dataclasses import dataclass
from typing import TypeAlias

from revise_proxy.conversation.threads import MAIN
from revise_proxy.core.values import Json


@dataclass(frozen=True, slots=True)
class MessageTyped:
    """A human pressed Enter. Prompts from programs and for sub-agents are not this."""

    text: str


@dataclass(frozen=True, slots=True)
class CallStarting:
    """The agent asks whether a call may start."""

    id: str
    tool: str
    arguments: Json
    cwd: str = ""  # where its relative paths start
    session: str = ""  # the agent's own id for the conversation


@dataclass(frozen=True, slots=True)
class AskingPermission:
    """The agent has opened a dialog, so a call that was allowed to start has not yet done so."""


@dataclass(frozen=True, slots=True)
class CallEnded:
    """The agent reports that a call has ended."""

    id: str
    seconds: float | None = None  # how long it ran, without its time in a permission dialog


@dataclass(frozen=True, slots=True)
class AskingDirectly:
    """The agent is about to ask a model that the proxy does not see, with all it has queued."""


@dataclass(frozen=True, slots=True)
class AgentIdle:
    """The agent has no more to do for now. It may say so at a yield too."""


HookEvent: TypeAlias = (
    MessageTyped | CallStarting | AskingPermission | CallEnded | AskingDirectly | AgentIdle
)


@dataclass(frozen=True, slots=True)
class Hook:
    """A hook's event, and the conversation that it comes from."""

    event: HookEvent
    session: str | None = None
    thread: str = MAIN
    # A file to which the agent adds each message at Enter, if no hook says so during a tool.
    typed_log: str = ""
    cwd: str = ""  # the conversation's folder
    turn: str = ""  # the agent's own id for its turn, which a message typed during it shares


@dataclass(frozen=True, slots=True)
class HookAnswer:
    """The proxy's answer to a hook. The agent's profile puts it into the agent's format."""

    refusal: str | None = None  # for the model, in place of the call's result
    message: str | None = None  # for the user
    consumed: bool = False  # what the user typed was for the proxy, and the agent must not send it
    mid_turn: bool = False  # and the agent was at work when it was typed
    note: str | None = None  # for the model, beside the result of a call that has ended
