"""A session joins the core, the conversation, the model pool and the MCP servers.

`Session` is a record of parts. What can be done with one is a function, in the module
named for that job:

    relay            one model request, from arrival to its end; `narrator` adds our own lines
    calls            one MCP call; `reads`, `writes` and `own_tools` take it from there
    hooks            one hook of the agent's; `builtins` gates the calls that it runs itself
    corrections      what the user asks for: revisions, verdicts and commits
    views            what the user is shown

The `switchboard` finds the session for each of these, and the `registry` brings it into memory.
"""
