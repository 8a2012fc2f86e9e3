// The note at the foot of the page, which says how something that the user asked for went.

import { Refusal } from "./api.js";
import { byId, draw, h } from "./dom.js";
import { prose, rowList, sentence } from "./words.js";

const OUTDATED =
  "Nothing was changed: the session was revised after this page was drawn. " +
  "Look at it again, then retry.";
const NO_ANSWER = "The proxy gave no answer. When it is back, check whether this was done.";

const underWay = new Set();

export function note(text, rows = []) {
  const content = h("div", {}, h("p", {}, prose(text)), rows.length > 0 && rowList(rows));
  draw(byId("note"), content, h("button", { "data-action": "dismiss" }, "Dismiss"));
}

export const dismiss = () => draw(byId("note"));

/** Run `write`, and say so if it fails. Meanwhile a second one with the same `name` is ignored. */
export async function attempt(name, write) {
  if (underWay.has(name)) return;
  underWay.add(name);
  dismiss();
  try {
    await write();
  } catch (error) {
    note(explanation(error));
  } finally {
    underWay.delete(name);
  }
}

export function explanation(error) {
  if (!(error instanceof Refusal)) return NO_ANSWER;
  if (error.cause === "wrong_version") return OUTDATED;
  if (error.cause === "wrong_state") return `Nothing was changed: ${error.message}.`;
  return sentence(error.message);
}
