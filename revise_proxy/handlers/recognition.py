"""Recognise a call to one of the agent's own tools, and find the rule for it.

An unusual call must not escape the rules. A call that only looks like an MCP call is still
checked against the bans. A call with unreadable arguments is refused if a rule depends on them.
"""

import os
from dataclasses import replace

from revise_proxy.conversation.connection import Via
from revise_proxy.conversation.outstanding import plain_name
from revise_proxy.core.effects import Kind, Write
from revise_proxy.core.errors import Cause, Refused, require_shallow
from revise_proxy.core.labels import Delivery
from revise_proxy.core.values import Json
from revise_proxy.handlers.mcp import own_tools
from revise_proxy.models.codec import ToolCall, string_in
from revise_proxy.policy.builtins import BuiltinPolicy, Ruling
from revise_proxy.policy.footprint import tool_names
from revise_proxy.policy.matching import Match, rules_for
from revise_proxy.policy.rules import Rule
from revise_proxy.session import admission
from revise_proxy.session.calls import BuiltinCall
from revise_proxy.session.session import Session


def recognise(session: Session, thread: str, made: ToolCall, cwd: str = "") -> BuiltinCall | None:
    """None if the call will come to the proxy over MCP, and pass the gate there."""
    if _is_surely_routed(session, made.name):
        return None
    if not _may_be_routed(session, made.name):
        return _as_builtin(session, thread, made, cwd)
    try:
        call = _as_builtin(session, thread, made, cwd)
    except Refused:  # too deeply nested, which the MCP endpoint says too
        return None
    try:
        admission.check_allowed(session, call)
    except Refused as refusal:
        call.refusal = refusal
    has_its_own_rule = made.name in session.config.agent_tools or call.command is not None
    return call if call.has_rule and (call.refusal or has_its_own_rule) else None


def _as_builtin(session: Session, thread: str, made: ToolCall, cwd: str) -> BuiltinCall:
    require_shallow(made.arguments)
    config, profile = session.config, session.profile
    chosen = _call_in_reply(session, thread, made)
    policy = BuiltinPolicy(config.agent_tools, profile.name, profile.tools, config.commands)
    root = str(session.services.settings.home.root)
    ruling = policy.decide(
        made.name, _arguments_with_folder(made, chosen), root, cwd and os.path.realpath(cwd)
    )
    ruling = _with_server_bans(session, made.name, ruling)
    to_repeat = _call_to_repeat(session, thread, made, chosen, ruling)
    return BuiltinCall(
        kind="read" if ruling.match.rule.effect == "read" else "write",
        tool=made.name,
        arguments=ruling.arguments,
        ids=(made.id,),
        match=ruling.match,
        names=ruling.names,
        reads=ruling.reads,
        write=_write_of(session, made.name, ruling, can_stage=to_repeat is not None),
        thread=thread,
        command=ruling.command,
        has_rule=ruling.has_rule,
        folder=ruling.folder,
        to_repeat=to_repeat,
        wholly_staged=ruling.wholly_staged,
        refusal=_refusal_if_unreadable(session, made, ruling),
    )


def _call_in_reply(session: Session, thread: str, made: ToolCall) -> ToolCall | None:
    released = session.transcript.outstanding.named([made.id], thread)
    return released.call if released and released.call.name == made.name else None


def _arguments_with_folder(made: ToolCall, chosen: ToolCall | None) -> Json:
    """A hook may leave out the folder that a command is to run in."""
    folder = string_in(chosen and chosen.arguments, "workdir")
    if folder and isinstance(made.arguments, dict):
        return {"workdir": folder} | made.arguments
    return made.arguments


def _call_to_repeat(
    session: Session, thread: str, made: ToolCall, chosen: ToolCall | None, ruling: Ruling
) -> ToolCall | None:
    """The call that would run a staged command later. None if the proxy could not make one."""
    if ruling.match.rule.effect != "staged" or session.connection.commits is not Via.MODEL_ROUTE:
        return None
    if chosen is not None:
        return chosen
    script = session.transcript.outstanding.script(thread, session.profile.script_tool)
    if script is None:
        return made
    text = session.profile.as_script(made.name, ruling.arguments, str(script.call.arguments))
    return None if text is None else replace(script.call, arguments=text)


def _write_of(session: Session, tool: str, ruling: Ruling, can_stage: bool) -> Write | None:
    rule = ruling.match.rule
    if rule.effect in ("read", "deny"):
        return None
    delivery = Delivery(cwd=ruling.folder)
    if ruling.command is not None:
        delivery["command"] = ruling.command
    write = Write(
        "",
        tool,
        ruling.arguments,
        Kind.STAGED if can_stage else Kind.IMMEDIATE,
        reads=ruling.reads,
        writes=ruling.writes,
        needs_approval=rule.approve or (rule.effect == "staged" and not can_stage),
        names=ruling.names,
        delivery=delivery,
        delegated=True,
    )
    return session.files.versioned(write) if rule.effect == "undoable" else write


def _refusal_if_unreadable(session: Session, made: ToolCall, ruling: Ruling) -> Refused | None:
    """Refuse malformed arguments: some clients repair them, and run what no rule has seen."""
    if isinstance(made.arguments, dict) or made.kind or ruling.command is not None:
        return None
    tables = session.config.agent_tools, session.profile.tools
    rules = [rule for table in tables for _, rule in rules_for(table, made.name)]
    if any(rule.patch == "input" for rule in rules) or ruling.match.rule.effect == "read":
        return None
    conditional = any(rule.when and (rule.approve or rule.effect == "deny") for rule in rules)
    if not (conditional or session.config.commands or session.ledger.revisions.in_force):
        return None
    return Refused(
        Cause.INVALID,
        "its arguments are not one JSON object, so the user's rules cannot be checked. Make the "
        "call again with valid JSON",
    )


def _server_of(session: Session, tool: str) -> tuple[str, str] | None:
    """The MCP server of the launch that a name belongs to, and that server's name for the tool."""
    launch = session.toolbox.launch
    if launch is None or launch.spec.routed is None or _is_the_agents_own(session, tool):
        return None
    for server in sorted((*launch.spec.direct, *launch.spec.routed), key=len, reverse=True):
        prefix = session.profile.mcp_prefix.format(server=server)
        if plain_name(tool).startswith(plain_name(prefix)):
            return server, tool[len(prefix) :]
    return None


def _is_surely_routed(session: Session, tool: str) -> bool:
    """Whether the call will reach the proxy over MCP.

    The agent's settings can block or override the proxy's entry for a server, so an entry counts
    only once the agent has connected through it.
    """
    launch, (server, _) = session.toolbox.launch, _server_of(session, tool) or ("", "")
    is_routed = launch is not None and server in (launch.spec.routed or ())
    return is_routed and session.toolbox.has_had_client(server)


def _with_server_bans(session: Session, tool: str, ruling: Ruling) -> Ruling:
    """Apply a server's bans and approvals to a call that bypasses the proxy's MCP route."""
    if (found := _server_of(session, tool)) is None:
        return ruling
    server, own_name = found
    ruling = replace(ruling, names=(*ruling.names, *tool_names(server, own_name)))
    if server not in session.toolbox.servers:
        return ruling
    match = session.toolbox.policy(server).decide(own_name, ruling.arguments)
    if match.rule.effect == "deny":
        return replace(ruling, match=match)
    if match.rule.approve and ruling.match.rule.effect != "deny":
        return replace(ruling, match=Match(Rule(effect="immediate", approve=True), match.source))
    return ruling


def _may_be_routed(session: Session, tool: str) -> bool:
    """Guess by the tool's name, for an agent whose MCP servers are unknown."""
    launch = session.toolbox.launch
    if (launch is not None and launch.spec.routed is not None) or _is_the_agents_own(session, tool):
        return False
    return tool.endswith(tuple(own_tools.NAMES)) or session.toolbox.may_offer(tool)


def _is_the_agents_own(session: Session, tool: str) -> bool:
    return session.connection.known_agent and tool in session.profile.tools
