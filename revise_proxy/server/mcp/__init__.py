"""The MCP endpoints that agents connect to.

front      the SDK's server and transports: the only module that knows its middleware
peers      ways back to a client
endpoint   the methods, over one server or over all of them
listeners  clients that wait for changes
parking    an old server's questions, put to a new client
"""
