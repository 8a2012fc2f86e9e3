"""The ways in to a session. Each turns one kind of input into the session's operations.

model            a model request, from its arrival to the end of its response
mcp              a tool call or a resource read that comes over MCP
builtins         a call that the agent runs itself; `recognition` finds its rule
hooks            an agent's hook
controls         a `revise:` command typed into the agent; `rules` has `forbid`
stdin_messages   a message seen on the agent's stdin, ahead of its hook
typed_log        the same, seen in the agent's log
idle             an agent's silence
user             a correction, a rule or a patch, from the control API
whole_turns      the undo or the restore of a turn
"""
