"""VS Code, which connects by MCP alone."""
