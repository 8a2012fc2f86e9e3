// OpenCode's side of revise-proxy's hooks. OpenCode calls every export, so there is only one.

const PATIENCE_MS = 5000 // for a proxy that is being started again
const SIDE_ROLES = ["title", "summary", "compaction"]
const MAY_BE_A_CONTROL = /^\s*(revise ?:|\/revise(\s|$))/i
const AFTER_ITS_OWN_TOAST_MS = 300

export const ReviseProxy = async ({ client, directory }) => {
  const { REVISE_URL, REVISE_KEY, REVISE_PLUGIN } = process.env
  const { reads, providers, byFolder = {} } = JSON.parse(REVISE_PLUGIN)
  const routed = new Set(providers)
  const roots = new Map()
  const unreported = [] // the user's messages, until the proxy has them
  const running = new Map() // the session of each write that has yet to end, by call id
  const started = new Map() // when each command left the permission dialog, by call id
  const cut = new Set() // sessions whose turn was ended by Esc or by an error
  const busy = new Set() // sessions that are in a turn
  let reporting = Promise.resolve()

  const toast = (message, variant = "warning") =>
    client.tui.showToast({ body: { message, variant, duration: 10000 } }).catch(() => {})

  // A server loads this plugin once for each folder. The proxy knows the addresses of the folder
  // where the server started, so a provider with another address here is left direct.
  function routeProviders(config) {
    for (const [name, [address, route]] of Object.entries(byFolder)) {
      const own = config.provider?.[name] ?? {}
      if (own.options?.baseURL === route.options.baseURL) continue // We have seen this config.
      if (JSON.stringify([own.npm, own.api, own.options?.baseURL]) !== JSON.stringify(address)) {
        routed.delete(name)
        continue
      }
      const headers = { ...own.options?.headers, ...route.options.headers }
      const options = { ...own.options, ...route.options, headers }
      config.provider = { ...config.provider, [name]: { ...own, options } }
    }
  }

  async function rootOf(id) {
    if (!roots.has(id)) {
      const { parentID } = (await client.session.get({ path: { id } })).data
      roots.set(id, parentID ? await rootOf(parentID) : id)
    }
    return roots.get(id)
  }

  async function post(event, session, fields) {
    const root = await rootOf(session)
    const thread = root === session ? {} : { agent_id: session }
    const common = { hook_event_name: event, session_id: root, cwd: directory }
    const body = JSON.stringify({ ...common, ...thread, ...fields })
    const request = { method: "POST", headers: { "x-revise-key": REVISE_KEY }, body }
    for (const deadline = Date.now() + PATIENCE_MS; ; ) {
      const response = await fetch(`${REVISE_URL}/hooks/opencode`, request).catch(() => null)
      if (response?.ok) return response.json()
      if ((response && response.status !== 401) || Date.now() > deadline) {
        throw new Error(response ? await response.text() : `it does not answer at ${REVISE_URL}`)
      }
      await new Promise((resume) => setTimeout(resume, 100))
    }
  }

  // Nothing may overtake a message, or the proxy would judge it without that message.
  function reportMessages() {
    const flush = async () => {
      for (; unreported.length; unreported.shift()) await post("UserPromptSubmit", ...unreported[0])
    }
    return (reporting = reporting.then(flush, flush))
  }

  async function ended(callID) {
    const session = running.get(callID)
    const duration_ms = started.has(callID) ? performance.now() - started.get(callID) : undefined
    started.delete(callID)
    if (!running.delete(callID)) return
    const call = { tool_use_id: callID, duration_ms }
    const answer = await post("PostToolUse", session, call).catch(() => ({}))
    if (answer.systemMessage) await toast(answer.systemMessage)
    return answer.hookSpecificOutput?.additionalContext
  }

  // A control is never put off until the proxy is back, since it might then undo the wrong turn.
  async function answerTo(prompt, session) {
    try {
      await reportMessages()
      return (await post("UserPromptSubmit", session, { prompt })).reason
    } catch (error) {
      return `[revise-proxy] Not sent, as the proxy could not be asked: ${error.message}`
    }
  }

  // An ignored part stays on the screen, and no model gets it. But during a turn any new message
  // would make OpenCode ask its model once more, so then a toast has to do.
  async function show(text, { sessionID, agent, model, variant }) {
    const isBusy = busy.has(sessionID)
    if (!isBusy) {
      const parts = [{ type: "text", text, ignored: true }]
      const body = { noReply: true, agent, model, variant, parts }
      await client.session.prompt({ path: { id: sessionID }, body })
    }
    // This replaces the toast by which OpenCode reports the unsent message as a failure.
    setTimeout(() => toast(isBusy ? text : text.split("\n")[0], "info"), AFTER_ITS_OWN_TOAST_MS)
  }

  async function refusalOf(tool, session, callID, args) {
    try {
      await reportMessages()
      const call = { tool_name: tool, tool_input: args ?? {}, tool_use_id: callID }
      return (await post("PreToolUse", session, call)).hookSpecificOutput?.permissionDecisionReason
    } catch (error) {
      if (reads.includes(tool)) return undefined
      return `[revise-proxy] Not run, as the proxy could not be asked: ${error.message}`
    }
  }

  return {
    config: async (config) => {
      const revise = { template: "/revise $ARGUMENTS", description: "Undo, restore, status…" }
      config.command = { revise, ...config.command }
      routeProviders(config)
    },

    "chat.message": async (input, { parts }) => {
      const { sessionID } = input
      const typed = parts.filter((part) => part.type === "text" && !part.synthetic && !part.ignored)
      if (!typed.length) return
      const prompt = typed.map((part) => part.text).join("\n")
      if (!MAY_BE_A_CONTROL.test(prompt)) {
        unreported.push([sessionID, { prompt }])
        await reportMessages().catch((error) => toast(`revise-proxy: ${error.message}`))
      } else {
        const answer = await answerTo(prompt, sessionID)
        if (answer) {
          await show(answer, input)
          throw new Error(answer) // which is a plugin's only way to keep a message from the model
        }
      }
      cut.delete(sessionID)
    },

    "chat.headers": async ({ sessionID, agent, model }, { headers }) => {
      if (routed.has(model.providerID)) {
        await reportMessages()
        headers["x-revise-root"] = await rootOf(sessionID)
        headers["x-revise-role"] = SIDE_ROLES.includes(agent) ? agent : "turn"
      } else if (!SIDE_ROLES.includes(agent)) {
        await reportMessages().catch(() => {})
        await post("PostToolBatch", sessionID).catch(() => {})
      }
    },

    "tool.execute.before": async ({ tool, sessionID, callID }, { args }) => {
      if (!reads.includes(tool)) running.set(callID, sessionID)
      const refusal = await refusalOf(tool, sessionID, callID, args)
      if (refusal) {
        await ended(callID)
        throw new Error(refusal)
      }
    },

    // By this the proxy finds a command's processes.
    "shell.env": async ({ sessionID, callID }, { env }) => {
      if (callID) env.REVISE_CALL = `${sessionID} ${callID}`
      if (running.has(callID)) started.set(callID, performance.now())
    },

    "tool.execute.after": async ({ callID }, result) => {
      const note = await ended(callID)
      if (note && typeof result?.output === "string") result.output += `\n${note}`
    },

    event: async ({ event: { type, properties } }) => {
      // A call that throws gets no `after`, and one that is aborted may get nothing at all.
      if (type === "message.part.updated" && properties.part.state?.status === "error") {
        await ended(properties.part.callID)
      } else if (type === "session.status") {
        busy[properties.status.type === "idle" ? "delete" : "add"](properties.sessionID)
      } else if (type === "session.error") {
        cut.add(properties.sessionID)
      } else if (type === "session.idle") {
        const left = [...running].filter(([, session]) => session === properties.sessionID)
        await Promise.all(left.map(([callID]) => ended(callID)))
        if (cut.has(properties.sessionID)) return
        const answer = await post("Stop", properties.sessionID).catch(() => ({}))
        if (answer.systemMessage) await toast(answer.systemMessage)
      }
    },
  }
}
