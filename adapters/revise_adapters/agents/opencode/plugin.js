// OpenCode's side of revise-proxy's hooks. OpenCode calls every export, so there is only one.

const PATIENCE_MS = 5000 // for a proxy that is being started again
const SIDE_ROLES = ["title", "summary", "compaction"]

export const ReviseProxy = async ({ client, directory }) => {
  const { REVISE_URL, REVISE_KEY, REVISE_PLUGIN } = process.env
  const { reads, providers } = JSON.parse(REVISE_PLUGIN)
  const roots = new Map()
  const unreported = [] // the user's messages, until the proxy has them
  const lastWrite = new Map() // by session: settles once its writes so far have ended
  const running = new Map() // by call id: its session, and how to let the next one start
  const cut = new Set() // sessions whose turn was ended by Esc or by an error
  let reporting = Promise.resolve()

  const toast = (message) =>
    client.tui.showToast({ body: { message, variant: "warning" } }).catch(() => {})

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
    const body = JSON.stringify({ hook_event_name: event, session_id: root, ...thread, ...fields })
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
    const call = running.get(callID)
    if (!call) return
    running.delete(callID)
    await post("PostToolUse", call.session, { tool_use_id: callID }).catch(() => {})
    call.letNextStart()
  }

  // OpenCode starts a reply's calls all at once. In order, a correction can stop the later ones.
  function takeTurn(session, callID) {
    const earlier = lastWrite.get(session)
    const own = new Promise((letNextStart) => running.set(callID, { session, letNextStart }))
    lastWrite.set(session, Promise.all([earlier, own]).then(() => {}))
    return earlier
  }

  async function refusalOf(tool, session, callID, args) {
    try {
      await reportMessages()
      const call = { tool_name: tool, tool_input: args ?? {}, tool_use_id: callID, cwd: directory }
      return (await post("PreToolUse", session, call)).hookSpecificOutput?.permissionDecisionReason
    } catch (error) {
      if (reads.includes(tool)) return undefined
      return `[revise-proxy] Not run, as the proxy could not be asked: ${error.message}`
    }
  }

  return {
    "chat.message": async ({ sessionID }, { parts }) => {
      const typed = parts.filter((part) => part.type === "text" && !part.synthetic)
      if (!typed.length) return
      cut.delete(sessionID)
      unreported.push([sessionID, { prompt: typed.map((part) => part.text).join("\n") }])
      await reportMessages().catch((error) => toast(`revise-proxy: ${error.message}`))
    },

    "chat.headers": async ({ sessionID, agent, model }, { headers }) => {
      if (providers.includes(model.providerID)) {
        await reportMessages()
        headers["x-revise-root"] = await rootOf(sessionID)
        headers["x-revise-role"] = SIDE_ROLES.includes(agent) ? agent : "turn"
      } else if (!SIDE_ROLES.includes(agent)) {
        await reportMessages().catch(() => {})
        await post("PostToolBatch", sessionID).catch(() => {})
      }
    },

    "tool.execute.before": async ({ tool, sessionID, callID }, { args }) => {
      if (!reads.includes(tool)) {
        await takeTurn(sessionID, callID)
        if (!running.has(callID)) throw new Error("[revise-proxy] Not run, as it was cancelled.")
      }
      const refusal = await refusalOf(tool, sessionID, callID, args)
      if (refusal) {
        await ended(callID)
        throw new Error(refusal)
      }
    },

    "tool.execute.after": ({ callID }) => ended(callID),

    event: async ({ event: { type, properties } }) => {
      // A call that throws gets no `after`, and one that is aborted may get nothing at all.
      if (type === "message.part.updated" && properties.part.state?.status === "error") {
        await ended(properties.part.callID)
      } else if (type === "session.error") {
        cut.add(properties.sessionID)
      } else if (type === "session.idle") {
        const left = [...running].filter(([, call]) => call.session === properties.sessionID)
        await Promise.all(left.map(([callID]) => ended(callID)))
        if (cut.has(properties.sessionID)) return
        const answer = await post("Stop", properties.sessionID).catch(() => ({}))
        if (answer.systemMessage) await toast(answer.systemMessage)
      }
    },
  }
}
