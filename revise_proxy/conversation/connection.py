"""How an agent is connected to the proxy, and what follows from that.

Two facts are observed, never configured: whether the agent's model requests come through the
proxy, and whether its hooks call it. They decide which channel does each job:

    model route   hooks   hears messages   gates built-ins   tells the model   commits
    yes           yes     hook             hook              model route       model route
    yes           no      model route      model route       model route       model route
    no            yes     hook             hook              MCP               hook
    no            no      (nothing)        (nothing)         MCP               MCP

In the last row the model route stays responsible for messages and built-ins, so that it
takes them up with its first request. The rest of the proxy asks a `Connection`, and never
tests those two facts itself.
"""

from dataclasses import dataclass
from enum import Enum

from revise_proxy.conversation.profile import GENERIC, Profile


class Via(Enum):
    """A channel between an agent and the proxy."""

    MODEL_ROUTE = "model route"
    HOOK = "hook"
    MCP = "MCP"


@dataclass(frozen=True, slots=True)
class Connection:
    """The channel that the proxy uses for each job with one agent."""

    hears_messages: Via  # a hook at Enter, or new text in a request's history
    gates_builtins: Via  # a hook as each call starts, or as a reply's calls leave the proxy
    tells_model: Via  # in its next prompt, or in a tool's result
    tells_user: Via  # in the stop hook's answer, or in a line of the reply
    commits: Via  # at the final answer, at the stop hook, or on `revise_commit`
    # An agent with a profile has a window in which its user reads the main thread, and asks its
    # model again only when all its calls have ended. Of other clients we can assume neither.
    known_agent: bool


def connection_of(profile: Profile, model_route: bool, hooks: bool) -> Connection:
    listener = Via.HOOK if hooks else Via.MODEL_ROUTE
    if model_route:
        tells_model = commits = Via.MODEL_ROUTE
        tells_user = listener if profile.tells_by_hook else Via.MODEL_ROUTE
    else:
        tells_model = Via.MCP
        commits = tells_user = Via.HOOK if hooks else Via.MCP
    return Connection(listener, listener, tells_model, tells_user, commits, profile is not GENERIC)
