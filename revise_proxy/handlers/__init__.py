"""The ways in to a session. Each turns one kind of input into the session's operations.

model      a model request, from its arrival to the end of its response
mcp        a tool call or a resource read that comes over MCP
builtins   a call that the agent runs itself, such as an edit or a shell command
hooks      an agent's hook
idle       an agent's silence
user       a correction, a rule or a patch, from the control API
"""
