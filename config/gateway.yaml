# A team's gateway. Every proxy behind the load balancer gets this same file; see docs/gateway.md.
listen: "${REVISE_LISTEN:-127.0.0.1:8711}"
hosts: [gateway.example]
state_dir: "${STATE_DIRECTORY:-state}"
journal: "postgresql://revise:${JOURNAL_PASSWORD}@127.0.0.1/revise"
keys:
  agent: "${OPERATOR_AGENT_KEY}"
  user: "${OPERATOR_USER_KEY}"
  metrics: "${METRICS_KEY}"
telemetry:
  logs: json
limits:
  session_idle: 1h
model:
  replicas: ["http://127.0.0.1:30000", "http://127.0.0.1:30001"]
servers:
  time: {command: mcp-server-time, shared: true}
tenants:
  backend:
    keys: {agent: "${BACKEND_AGENT_KEY}", user: "${BACKEND_USER_KEY}"}
    servers:
      github:
        url: https://api.githubcopilot.com/mcp/
        headers: {Authorization: "Bearer ${BACKEND_GITHUB_TOKEN}"}
  frontend:
    keys: {agent: "${FRONTEND_AGENT_KEY}", user: "${FRONTEND_USER_KEY}"}
