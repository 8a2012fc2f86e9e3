// Register pi's own shell tool again, with one change that the model does not see: each command
// gets a variable by which the proxy finds its processes.

import { homedir } from "node:os"
import { createBashToolDefinition } from "@earendil-works/pi-coding-agent"
import { callIdOf, sessionOf } from "./proxy.js"

export function markCommands(pi) {
  // Not sooner: ours would hide the shell of a later extension, which may be a sandbox.
  pi.on("before_agent_start", (_, { cwd }) => {
    const current = pi.getAllTools().find((tool) => tool.name === "bash")
    if (current?.sourceInfo.source !== "builtin") return
    const { shellPath, shellCommandPrefix } = pi.getSettings()
    const options = {
      shellPath: shellPath?.replace(/^~(?=\/)/, homedir()),
      commandPrefix: shellCommandPrefix,
    }
    pi.registerTool({
      ...createBashToolDefinition(cwd, options),
      execute(id, input, signal, onUpdate, ctx) {
        const REVISE_CALL = `${sessionOf(ctx)} ${callIdOf(id)}`
        const spawnHook = (spawn) => ({ ...spawn, env: { ...spawn.env, REVISE_CALL } })
        const shell = createBashToolDefinition(cwd, { ...options, spawnHook })
        return shell.execute(id, input, signal, onUpdate, ctx)
      },
    })
  })
}
