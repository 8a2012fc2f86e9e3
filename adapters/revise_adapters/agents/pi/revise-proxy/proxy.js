// How the extension reaches the proxy. `revise-proxy run` sets these variables.

const { REVISE_URL, REVISE_KEY, REVISE_PI } = process.env
const PATIENCE_MS = 5000 // for a proxy that is being started again

export const launch = JSON.parse(REVISE_PI)
export const keyedUrl = `${REVISE_URL}/k/${REVISE_KEY}`

// Send a hook in the format that `HookedProfile` reads, and return the answer.
export async function post(event, ctx, fields) {
  const common = { hook_event_name: event, session_id: sessionOf(ctx), cwd: ctx.cwd }
  const request = { method: "POST", body: JSON.stringify({ ...common, ...fields }) }
  for (const deadline = Date.now() + PATIENCE_MS; ; ) {
    const response = await fetch(`${keyedUrl}/hooks/pi`, request).catch(() => null)
    if (response?.ok) return response.json()
    if ((response && response.status !== 401) || Date.now() > deadline) {
      throw new Error(response ? await response.text() : `it does not answer at ${REVISE_URL}`)
    }
    await new Promise((resume) => setTimeout(resume, 100))
  }
}

export const sessionOf = (ctx) => ctx.sessionManager.getSessionId()

// With the Responses API, pi joins the id of the output item to the model's id for the call.
export const callIdOf = (toolCallId) => toolCallId.replace(/\|[^/]*/, "")

export function tell(ctx, text) {
  if (ctx.hasUI) ctx.ui.notify(text, "info")
  else console.error(text)
}
