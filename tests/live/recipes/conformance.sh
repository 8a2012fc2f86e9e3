# MCP's conformance suite. The server that it expects ships only in the Python SDK's source archive.
npm install --silent --ignore-scripts --no-package-lock --prefix . \
    @modelcontextprotocol/conformance@0.2.0-alpha.12
"$PYTHON" -m venv env
env/bin/pip install --quiet mcp==2.4.1 click
env/bin/pip download --quiet --no-deps --no-binary mcp mcp==2.4.1
tar --extract --gzip --file mcp-2.4.1.tar.gz --strip-components 4 \
    mcp-2.4.1/examples/servers/everything-server/mcp_everything_server
