"""HTTP: the routes that agents and users call, and the process that serves them.

serve, reload, tenants        the process, and what it holds
connection, bodies, http      one request, within its limits
attendants                    the tasks beside it
app, auth, own_keys           whose it is, and which route it takes
model_routes, outlet          `/v1`
mcp                           `/mcp`
hook_routes, launch_routes    an agent's hooks, and `revise-proxy run`
control_*, console_*          the user's API and page
metrics                       `/metrics`
"""
