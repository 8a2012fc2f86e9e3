"""Cursor, which connects by MCP alone."""
