"""The MCP servers behind the proxy.

Messages stay plain dicts from end to end, so that fields we do not know survive.

    process, transport   bytes to and from one server
    link                 one connection, in either generation of the protocol
    upstream             a server's one owner: it connects, and connects again
    servers              which connection serves which client
    catalog              the names that clients see
"""
