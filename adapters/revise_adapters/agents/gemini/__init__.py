"""Gemini CLI: its MCP config files, for `init` and `connect`."""
