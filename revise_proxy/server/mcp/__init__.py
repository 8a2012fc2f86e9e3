"""The MCP endpoints that agents connect to.

A request comes in by HTTP or by the stdio tunnel. A tool call goes straight to the dispatcher,
for speed, and any other request passes through the SDK first. `tools/protocol.py` explains the
two kinds of client, handshake and stateless.

front             the SDK's server and transports; the only module that knows its middleware
tunnel            a stdio connection, carried in one HTTP request
shortcut          tool calls over HTTP, which bypass the SDK's transports
active_calls      running tool calls that bypassed the SDK, by either way in
dispatcher        what differs between a handshake client's request and a stateless client's
endpoint          the MCP methods, over one server or over all of them
directory         which server each name leads to
peers             how to send a message back to a client
listeners         clients that wait for change notifications
suspended_calls   calls that wait for a stateless client to answer a server's question
"""
