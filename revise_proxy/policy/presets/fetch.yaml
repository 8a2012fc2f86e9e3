# mcp-server-fetch
#
# Not cached: the page may be the agent's own development server.
fetch: {effect: read, reads: ["{url}"]}
