// What the user can ask for. Each write names the version that was on the screen.

import { Refusal, pathOf, post } from "./api.js";
import { byId, draw, h } from "./dom.js";

const OUTDATED =
  "Nothing was changed: the session was revised after this page was drawn. " +
  "Look at it again, then retry.";
const NO_ANSWER = "The proxy gave no answer. When it is back, check whether this was done.";

const underWay = new Set();

/** Do `action`, and say so if it fails. A second press meanwhile is ignored. */
export async function perform(session, action, effect) {
  const name = `${session.id} ${action} ${effect}`;
  if (underWay.has(name)) return;
  underWay.add(name);
  note(null);
  const send = (route, body) =>
    post(`${pathOf(session)}/${route}`, { ...body, base_version: session.version });
  try {
    if (effect) await send("verdicts", { [action]: [effect] });
    else if (action === "commit") reportCommit(await send("commit", {}));
    else if (action === "stop") await send("revisions", { op: "cancel" });
    else await sendText(send, action === "add" ? "append" : "replace");
  } catch (error) {
    if (!(error instanceof Refusal)) note(NO_ANSWER);
    else note(error.cause === "wrong_version" ? OUTDATED : error.message);
  } finally {
    underWay.delete(name);
  }
}

async function sendText(send, op) {
  const box = byId("text");
  const text = box.value;
  if (!text.trim()) return box.focus();
  await send("revisions", { op, text: text.trim() });
  // Whatever was typed while it was on its way stays.
  if (box.value.startsWith(text)) box.value = box.value.slice(text.length);
}

function reportCommit({ failure, refused }) {
  const problems = [failure, ...Object.values(refused)].filter(Boolean);
  if (problems.length) note(`Not everything was sent: ${problems.join("; ")}`);
}

export function note(text) {
  const dismiss = h("button", { "data-action": "dismiss" }, "Dismiss");
  draw(byId("note"), text && [h("p", {}, text), dismiss]);
}
