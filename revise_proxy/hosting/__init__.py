"""Keeps sessions in memory, and finds the session that a request belongs to.

switchboard    which session a request, a hook or an MCP call belongs to
launch_plan    which of an agent's servers the proxy can take, for `run`
registry       one tenant's sessions: loading, listing and evicting them
residence      one session's stay in memory
lifetime       start-up and shutdown
upkeep         evicting idle sessions and pruning old ones
"""
