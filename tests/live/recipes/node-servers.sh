# The reference MCP servers that are written for Node, and Playwright's. No browser is installed.
npm install --silent --ignore-scripts --no-package-lock --prefix . \
    @modelcontextprotocol/server-filesystem@2026.8.31 \
    @modelcontextprotocol/server-memory@2026.8.31 \
    @modelcontextprotocol/server-everything@2026.8.31 \
    @playwright/mcp@0.0.86
