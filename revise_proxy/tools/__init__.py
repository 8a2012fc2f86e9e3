"""The MCP servers behind the proxy.

Messages stay plain dicts from end to end, so that fields we do not know survive.

    protocol, errors         the two protocols, and the ways in which a request can fail
    process, lines           a child process, and its framing
    environment              the variables that it gets
    http_client, routing     why an HTTP request failed; forward proxies and certificates
    oauth, health            a server's login; what is wrong with a server that nobody has tried
    transport                JSON-RPC with one server, by `stdio_transport` or `http_transport`
    connection               one connection, in the protocol that its server speaks
    supervisor               the task that connects, and reconnects
    audience, subscriptions  a server's notifications and requests, and which clients get them
    upstream, paging         one server, as the rest of the proxy sees it, and its lists
    surroundings             the folder, logins and network that it is reached with
    servers                  which connection serves which client
    catalog                  the names that clients see
"""
