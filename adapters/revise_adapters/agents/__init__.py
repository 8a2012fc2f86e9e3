"""Coding agents, one package each. They import from the proxy only `revise_proxy.plugin`.

profile      reads the agent's model requests, MCP calls and hooks
launcher     starts the agent for `revise-proxy run`
mcp_config   knows its config files, for `init` and `connect`
logs         reads its logs, for `audit`
tools.yaml   the rules for its built-in tools

`launching` has what their launchers share.
"""
