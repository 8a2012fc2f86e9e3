"""Connect agents to the proxy. What is particular to one agent is in that agent's adapter.

mcp_config                 the base class that describes an agent's MCP config files
importing, secrets         `init`, which copies their servers to a config, without secrets
connecting                 `connect`, which prints the entries that replace those servers
launcher, prepared_launch  `run`, which points one launch of an agent at the proxy
scratch                    the folder for the settings that `run` gives an agent
agent_settings             reading and merging an agent's settings files
survey                     `check`, which compares a config with its running servers
"""
