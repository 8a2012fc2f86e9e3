"""The MCP servers behind the proxy.

Messages stay plain dicts from end to end, so that fields we do not know survive.

    process, lines                a child process, and its framing
    wire, stdio_wire, http_wire   JSON-RPC with one server
    link                          one connection, in either generation of the protocol
    owner                         the task that connects, and connects again
    audience, subscriptions       what a server says unasked, and who hears it
    upstream                      one server, as the rest of the proxy sees it
    servers                       which connection serves which client
    catalog                       the names that clients see
"""
