"""Getting connected: import the agents' MCP servers, and tell each agent how to reach the proxy."""
