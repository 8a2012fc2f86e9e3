"""HTTP: the routes that agents and users call, and the process that serves them.

serve, reload, tenants   the process, and what it holds
listening                its socket, which `run` may open for it
app                      checks the caller's key, and picks the route
http                     one request: its limits, its key, its body and its errors
model, mcp, hooks        the agent's routes: `/v1`, `/mcp` and `/hooks`
api, console             the user's routes: `/api` and the web page
metrics                  `/metrics`
"""
