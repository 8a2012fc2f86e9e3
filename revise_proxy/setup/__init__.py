"""Getting connected: import the agents' MCP servers, and tell each agent how to reach the proxy.

agents                 where each agent lists its servers, and in what shape
importing, secrets     `init`, which copies those into a config and leaves their secrets out
connecting             `connect`, which prints the entries to put in their place
launcher, launch_plan  `run`, which points one launch of an agent at the proxy
"""
