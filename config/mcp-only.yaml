# yaml-language-server: $schema=revise.schema.json
#
# The proxy in front of three well-known servers, with the model left where it is.
# Each gets its preset from its name. `revise-proxy connect AGENT` prints the agent's settings.
commit_after_idle: 2m

servers:
  filesystem:
    command: npx
    args: [-y, "@modelcontextprotocol/server-filesystem", .]
  git:
    command: uvx
    args: [mcp-server-git]
  github:
    url: https://api.githubcopilot.com/mcp/
    headers: {Authorization: "Bearer ${GITHUB_TOKEN}"}
    tools:
      merge_pull_request: {effect: staged, approve: true}
      "delete_*": deny
