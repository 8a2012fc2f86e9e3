"""Run in FastMCP's environment: `fastmcp_proxy.py PORT|stdio COMMAND...`."""

import sys

import uvloop
from fastmcp.client.transports import StdioTransport
from fastmcp.server import create_proxy

front, command, *arguments = sys.argv[1:]
proxy = create_proxy(StdioTransport(command, arguments))
if front == "stdio":
    uvloop.run(proxy.run_async(log_level="warning"))
else:
    uvloop.run(proxy.run_async("http", host="127.0.0.1", port=int(front), log_level="warning"))
