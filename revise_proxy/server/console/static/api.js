// Signing in, and calling the proxy.

const KEY = "revise-proxy key";

/** The proxy answered, and said no. */
export class Refusal extends Error {
  constructor(status, { message, cause }) {
    super(message, { cause });
    this.status = status;
  }
}

/** Exchange a ticket for the user key, which lasts as long as this tab. */
export async function signIn(ticket) {
  const { key } = await call("sign-in", { method: "POST", headers: { "x-revise-ticket": ticket } });
  sessionStorage.setItem(KEY, key);
}

export const get = (path, signal) => call(`/api${path}`, { headers: authorization(), signal });

export const post = (path, body) =>
  call(`/api${path}`, { method: "POST", headers: authorization(), body: JSON.stringify(body) });

/** One of the console's own actions, whose answer is in words. */
export const perform = (session, action, body) =>
  post(`/console/${action}?${new URLSearchParams({ session: session.id })}`, body);

export const pathOf = (session) => `/sessions/${encodeURIComponent(session.id)}`;

const authorization = () => ({ authorization: `Bearer ${sessionStorage.getItem(KEY)}` });

async function call(url, options) {
  const response = await fetch(url, options);
  const answer = JSON.parse(await response.text(), keepingLongNumbers);
  if (!response.ok) throw new Refusal(response.status, answer.error);
  return answer;
}

// A 64-bit id among a call's arguments would otherwise be shown rounded.
function keepingLongNumbers(_, value, context) {
  const rounded = Number.isInteger(value) && !Number.isSafeInteger(value);
  return rounded && JSON.rawJSON ? JSON.rawJSON(context.source) : value;
}
