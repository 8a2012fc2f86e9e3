# The reference MCP servers that are written in Python.
"$PYTHON" -m venv .
bin/pip install --quiet mcp==2.4.1 \
    mcp-server-git==2026.10.19 mcp-server-time==2026.10.19 mcp-server-fetch==2026.10.24
