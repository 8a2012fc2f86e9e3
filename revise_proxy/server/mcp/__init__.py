"""The MCP endpoints that agents connect to.

front        the SDK's server and transports: the only module that knows its middleware
tunnel       a stdio connection, carried in one HTTP request
shortcut     tool calls over HTTP, which go round the SDK's transports
exchanges    such calls while they run, on either transport
generations  what differs between a request of an old client and that of a new one
endpoint     the methods, over one server or over all of them
directory    which server each name leads to
peers        ways back to a client
listeners    clients that wait for changes
parking      an old server's questions, put to a new client
"""
