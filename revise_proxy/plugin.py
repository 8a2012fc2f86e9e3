"""All that an agent's adapter may import from the proxy.

An adapter is a package that subclasses up to four classes, and registers each subclass under
an entry point group:

    Profile     revise_proxy.profiles      reads the agent's model requests, MCP calls and hooks
    Launcher    revise_proxy.launchers     starts the agent for `revise-proxy run`
    McpConfig   revise_proxy.mcp_configs   knows its config files, for `init` and `connect`
    LogReader   revise_proxy.log_readers   reads its logs, for `audit`

The names in `__all__` are public and stay importable from here, wherever their code moves.
`docs/python-api.md` describes each of them.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from revise_proxy import __version__

if TYPE_CHECKING:
    from revise_proxy.audit.reader import LogReader
    from revise_proxy.audit.scanner import LogScanner
    from revise_proxy.audit.timeline import Timeline
    from revise_proxy.config.network import Network, sparing
    from revise_proxy.conversation.classify import COMPACTION, Hints
    from revise_proxy.conversation.hooked import HookedProfile
    from revise_proxy.conversation.hooks import (
        AgentIdle,
        AskingDirectly,
        CallEnded,
        CallStarting,
        Hook,
        HookAnswer,
        HookEvent,
        MessageTyped,
    )
    from revise_proxy.conversation.profile import CallOrigin, Profile
    from revise_proxy.conversation.transcript import MAIN
    from revise_proxy.core.values import Json, JsonObject, with_strings
    from revise_proxy.models.codec import Message, Role, parse_object
    from revise_proxy.policy.matching import RuleTable
    from revise_proxy.policy.presets import load_rules
    from revise_proxy.processes.info import ProcessInfo, ShellCall
    from revise_proxy.setup.agent_settings import layered, read_settings, start_limit
    from revise_proxy.setup.command_line import CommandLine, has_option, own_command
    from revise_proxy.setup.editors import AcpAdapter, AcpSubcommand, InputMessage, VsCodeSetting
    from revise_proxy.setup.launcher import Found, Launcher, LaunchError, StepAside, Wiring
    from revise_proxy.setup.mcp_config import McpCommand, McpConfig
    from revise_proxy.setup.read_only_tools import reads_in

__all__ = [
    "COMPACTION",
    "MAIN",
    "AcpAdapter",
    "AcpSubcommand",
    "AgentIdle",
    "AskingDirectly",
    "CallEnded",
    "CallOrigin",
    "CallStarting",
    "CommandLine",
    "Found",
    "Hints",
    "Hook",
    "HookAnswer",
    "HookEvent",
    "HookedProfile",
    "InputMessage",
    "Json",
    "JsonObject",
    "LaunchError",
    "Launcher",
    "LogReader",
    "LogScanner",
    "McpCommand",
    "McpConfig",
    "Message",
    "MessageTyped",
    "Network",
    "ProcessInfo",
    "Profile",
    "Role",
    "RuleTable",
    "ShellCall",
    "StepAside",
    "Timeline",
    "VsCodeSetting",
    "Wiring",
    "__version__",
    "has_option",
    "layered",
    "load_rules",
    "own_command",
    "parse_object",
    "read_settings",
    "reads_in",
    "sparing",
    "start_limit",
    "with_strings",
]

_NAMES = {
    "audit.reader": ("LogReader",),
    "audit.scanner": ("LogScanner",),
    "audit.timeline": ("Timeline",),
    "config.network": ("Network", "sparing"),
    "conversation.classify": ("COMPACTION", "Hints"),
    "conversation.hooked": ("HookedProfile",),
    "conversation.hooks": (
        "AgentIdle",
        "AskingDirectly",
        "CallEnded",
        "CallStarting",
        "Hook",
        "HookAnswer",
        "HookEvent",
        "MessageTyped",
    ),
    "conversation.profile": ("CallOrigin", "Profile"),
    "conversation.transcript": ("MAIN",),
    "core.values": ("Json", "JsonObject", "with_strings"),
    "models.codec": ("Message", "Role", "parse_object"),
    "policy.matching": ("RuleTable",),
    "policy.presets": ("load_rules",),
    "processes.info": ("ProcessInfo", "ShellCall"),
    "setup.agent_settings": ("layered", "read_settings", "start_limit"),
    "setup.command_line": ("CommandLine", "has_option", "own_command"),
    "setup.editors": ("AcpAdapter", "AcpSubcommand", "InputMessage", "VsCodeSetting"),
    "setup.launcher": ("Found", "Launcher", "LaunchError", "StepAside", "Wiring"),
    "setup.mcp_config": ("McpCommand", "McpConfig"),
    "setup.read_only_tools": ("reads_in",),
}

if not TYPE_CHECKING:  # or the type checker would accept any name

    def __getattr__(name: str) -> object:
        """Loaded on first use, so that a launcher does not wait for what only a profile needs."""
        for module, names in _NAMES.items():
            if name in names:
                return getattr(import_module(f"revise_proxy.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
