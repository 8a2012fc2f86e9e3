# The adapters by which editors drive Claude Code and Codex over ACP. The agents' own programs are
# optional packages, which the tests already have.
npm install --silent --ignore-scripts --no-package-lock --omit optional --prefix . \
    @agentclientprotocol/claude-agent-acp@0.101.0 @agentclientprotocol/codex-acp@2.13.0
