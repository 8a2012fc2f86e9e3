"""Calls that come over MCP, and what the proxy answers to them."""
