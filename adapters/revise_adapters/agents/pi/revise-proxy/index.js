// pi's side of revise-proxy. This file turns pi's events into hooks.

import { routeServers } from "./mcp.js"
import { routeModels } from "./models.js"
import { callIdOf, launch, post, tell } from "./proxy.js"
import { markCommands } from "./shell.js"

const NOTICEABLE_MS = 300
const CONTROL = /^\s*(revise ?:|\/revise(\s|$))/i // as in `revise: undo`

export default function (pi) {
  const messages = reportMessages(pi)
  gateCalls(pi, messages)
  reportIdleness(pi)
  routeModels(pi, messages)
  routeServers(pi)
  markCommands(pi)
}

// Returns a function that waits until the proxy has each message. Nothing may overtake one.
function reportMessages(pi) {
  let reporting = Promise.resolve()
  let followUps = []

  function report(prompt, ctx) {
    const answer = reporting.then(() => post("UserPromptSubmit", ctx, { prompt }))
    reporting = answer.catch(() => {})
    return answer
  }

  pi.on("input", async ({ text, source, streamingBehavior }, ctx) => {
    if (source === "extension") return
    // The user means a follow-up for after the turn, so it counts only once pi sends it.
    if (streamingBehavior === "followUp" && !CONTROL.test(text)) {
      followUps.push(text)
      return
    }
    try {
      const { decision, reason } = await withStatus(report(text, ctx), ctx)
      if (decision !== "block") return
      tell(ctx, reason)
    } catch (error) {
      tell(ctx, `[revise-proxy] Not sent, as the proxy could not be asked: ${error.message}`)
      ctx.ui.setEditorText(text)
    }
    return { action: "handled" }
  })

  pi.on("message_start", async ({ message }, ctx) => {
    const text = message.role === "user" && message.content[0]?.text
    if (!followUps.includes(text)) return
    followUps.splice(followUps.indexOf(text), 1)
    await report(text, ctx).catch(() => {})
  })

  pi.on("agent_settled", () => {
    followUps = [] // Esc has put them back in the input box.
  })

  return () => reporting
}

// pi shows a message only once it is sent. While a new proxy starts, it would seem to be lost.
function withStatus(answer, { ui }) {
  const show = (text) => ui.setStatus("revise-proxy", text)
  const timer = setTimeout(() => {
    show("Your message is waiting for revise-proxy")
    answer.catch(() => {}).then(() => show(undefined))
  }, NOTICEABLE_MS)
  return answer.finally(() => clearTimeout(timer))
}

function gateCalls(pi, messagesReported) {
  const started = new Set()
  const notes = [] // for the model, such as that a forbidden file was put back

  pi.on("tool_call", async ({ toolName, toolCallId, input }, ctx) => {
    await messagesReported()
    const call = { tool_name: toolName, tool_input: input, tool_use_id: callIdOf(toolCallId) }
    try {
      const refusal = (await post("PreToolUse", ctx, call)).hookSpecificOutput
      if (refusal) return { block: true, reason: refusal.permissionDecisionReason }
      started.add(toolCallId)
    } catch (error) {
      if (launch.reads.includes(toolName)) return
      const reason = `[revise-proxy] Not run, as the proxy could not be asked: ${error.message}`
      return { block: true, reason }
    }
  })

  // pi has this event only for a call that ran, so not for one that another extension blocked.
  pi.on("tool_result", async ({ toolCallId, parentToolCallId, content, structuredContent }, ctx) => {
    if (started.delete(toolCallId)) {
      const ended = post("PostToolUse", ctx, { tool_use_id: callIdOf(toolCallId) })
      const { systemMessage, hookSpecificOutput } = await ended.catch(() => ({}))
      if (systemMessage) tell(ctx, systemMessage)
      if (hookSpecificOutput) notes.push({ type: "text", text: hookSpecificOutput.additionalContext })
    }
    // The model does not see the result of a call that a script made.
    if (parentToolCallId || !notes.length) return
    return { content: [...content, ...notes.splice(0)], structuredContent }
  })
}

// Only a turn that the model has finished may commit: not one that Esc or an error has ended.
function reportIdleness(pi) {
  let finished = false

  pi.on("turn_end", ({ message }) => {
    finished = ["stop", "toolUse"].includes(message.stopReason)
  })

  pi.on("agent_settled", async ({ aborted }, ctx) => {
    if (aborted || !finished) return
    const { systemMessage } = await post("Stop", ctx).catch(() => ({}))
    if (systemMessage) tell(ctx, systemMessage)
  })
}
