// Send pi's model requests through the proxy.
//
// `registerProvider` could change a base URL, but pi chooses the form of a request by that URL.
// So pi builds each request as it always does, and we redirect it on its way out, in `fetch`.

import { keyedUrl, launch, post, sessionOf, tell } from "./proxy.js"

const SESSION = "x-revise-pi-session"
const PURPOSE = "x-revise-pi-purpose" // of a request that is not the conversation's next step
const ROUTE = /\/(chat\/completions|responses|messages)$/

export function routeModels(pi, messagesReported) {
  let isNextStep = false
  let isCompacting = false
  let hasWarned = false
  let latest // the context of the request that pi is making

  // Neither a summary nor a refresh of the prompt cache comes after a `context` event.
  pi.on("context", () => void (isNextStep = true))
  pi.on("session_before_compact", () => void (isCompacting = true))
  pi.on("session_compact", () => void (isCompacting = false))
  pi.on("session_compact_failed", () => void (isCompacting = false))

  pi.on("before_provider_headers", async ({ headers }, ctx) => {
    const marks = { [SESSION]: sessionOf(ctx) }
    if (!isNextStep) marks[PURPOSE] = isCompacting ? "compaction" : "side"
    isNextStep = false
    latest = ctx
    await messagesReported()
    if (launch.apis.includes(ctx.model.api)) Object.assign(headers, marks)
    else if (!marks[PURPOSE]) await reportDirectRequest()
  })

  async function reportDirectRequest() {
    if (!hasWarned) tell(latest, "[revise-proxy] This model is not covered. Hooks still fence tools.")
    hasWarned = true
    await post("PreModelRequest", latest).catch(() => {})
  }

  const send = globalThis.fetch
  globalThis.fetch = async (target, options) => {
    const headers = new Headers(options?.headers)
    // After `/reload` or `/new` a newer copy of this function comes first, and has redirected it.
    if (!headers.has(SESSION) || String(target).startsWith(keyedUrl)) return send(target, options)

    const url = new URL(target)
    const route = url.pathname.match(ROUTE)?.[0]
    const base = launch.models.find((base) => new URL(base + route).href === url.origin + url.pathname)
    if (base) {
      if (route === "/messages" && JSON.parse(options.body).thread) return noThreads()
      headers.set("x-revise-provider", base)
      return send(`${keyedUrl}/v1${route}${url.search}`, { ...options, headers })
    }
    if (!headers.has(PURPOSE)) await reportDirectRequest()
    for (const mark of [SESSION, PURPOSE]) headers.delete(mark)
    return send(target, { ...options, headers })
  }
}

// In a thread on Anthropic's server, a request has only the new messages. The proxy needs them
// all, and after this answer pi sends them all for the rest of the session.
function noThreads() {
  const error = { type: "invalid_request_error", message: "revise-proxy does not relay a thread" }
  return Response.json({ type: "error", error }, { status: 400 })
}
