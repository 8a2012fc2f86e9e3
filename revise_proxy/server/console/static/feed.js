// Following the proxy: each request waits for a change, and a lost connection is tried again.

import { get } from "./api.js";

const BETWEEN_UPDATES_MS = 100;
const RETRY_MS = 1000;
const PATIENCE_MS = 15000;

let following = new AbortController();

export const pause = () => following.abort();

/** Show `place` at once, and then after each change. This ends the call before it. */
export async function follow(place, { onView, onLost, onSignedOut }) {
  pause();
  following = new AbortController();
  const { signal } = following;
  let after = null;
  while (!signal.aborted) {
    let rest = RETRY_MS;
    try {
      const view = await look({ ...place, after }, signal);
      if (signal.aborted) return;
      after = view.session?.seq ?? 0;
      rest = Math.max(BETWEEN_UPDATES_MS, view.rest_seconds * 1000);
      queueMicrotask(() => onView(view)); // a fault in drawing is not a lost connection
    } catch (error) {
      if (signal.aborted) return;
      if (error.status === 401) return onSignedOut();
      after = null;
      onLost();
    }
    await new Promise((done) => setTimeout(done, rest));
  }
}

async function look(parameters, cancelled) {
  const given = Object.entries(parameters).filter(([, value]) => (value ?? null) !== null);
  const signal = AbortSignal.any([cancelled, AbortSignal.timeout(PATIENCE_MS)]);
  const view = await get(`/console/view?${new URLSearchParams(given)}`, signal);
  return { ...view, proxy: await get("/proxy", signal) };
}
