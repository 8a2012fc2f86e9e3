// Send the calls of some MCP servers through the proxy.
//
// A server in `mcp.json` outranks one that an extension registers. So `run` turns pi's MCP support
// off with `--no-mcp`, and we start the same support again, with our own reading of those files.

import { existsSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { createMcpExtension, getAgentDir } from "@earendil-works/pi-coding-agent"
import { keyedUrl, launch } from "./proxy.js"

const CONNECTION = ["type", "command", "args", "env", "cwd", "url", "headers", "oauth", "auth"]

export function routeServers(pi) {
  if (Object.keys(launch.routes).length) createMcpExtension({ loadConfig })(pi)
}

function loadConfig(ctx) {
  const loaded = { servers: new Map(), errors: [] }
  read(join(getAgentDir(), "mcp.json"), "global", loaded)
  if (ctx.isProjectTrusted()) {
    loaded.projectConfig = join(ctx.cwd, ".pi", "mcp.json")
    read(loaded.projectConfig, "project", loaded)
  }
  for (const name of launch.added.filter((name) => !loaded.servers.has(name))) {
    loaded.servers.set(name, { name, config: {}, source: "revise.yaml", scope: "extension" })
  }
  return { ...loaded, servers: [...loaded.servers.values()].map(routed) }
}

function read(source, scope, loaded) {
  if (!existsSync(source)) return
  try {
    const file = JSON.parse(readFileSync(source, "utf8").trimStart()) // which drops a BOM too
    loaded.autoEnableCodemode = file.autoEnableCodemode ?? loaded.autoEnableCodemode
    for (const [name, config] of Object.entries(file.mcpServers ?? {})) {
      if (config?.exposure === "codemode-deferred") config.exposure = "codemode"
      const earlier = loaded.servers.get(name)
      if (config?.auth && scope === "project") {
        loaded.errors.push(`${source}: a project may not give "${name}" your login with \`auth\``)
      } else if (config?.command || config?.url) {
        loaded.servers.set(name, { name, config, source, scope })
      } else if (earlier) {
        const { enabled, exposure, toolExposure } = { ...earlier.config, ...config }
        earlier.config = { ...earlier.config, enabled, exposure, toolExposure }
        earlier.override = source
      } else {
        loaded.errors.push(`${source}: "${name}" has neither a \`command\` nor a \`url\``)
      }
    }
  } catch (error) {
    loaded.errors.push(`${source}: ${error.message}`)
  }
}

// The entry keeps its other settings, such as which of its tools the model may use.
function routed(server) {
  if (!Object.hasOwn(launch.routes, server.name)) return server
  const kept = Object.entries(server.config).filter(([key]) => !CONNECTION.includes(key))
  const config = { ...Object.fromEntries(kept), url: keyedUrl + launch.routes[server.name] }
  return { ...server, config }
}
