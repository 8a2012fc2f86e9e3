// The box in which the user corrects the agent. Each session has a draft of its own.
//
// Nothing here names a version: a correction or a stop is right however far behind the page is.

import { pathOf, post } from "./api.js";
import { byId } from "./dom.js";

const box = byId("text");
const keyOf = (session) => `draft for ${session.id}`;
let draftKey = null; // of the draft that is in the box

box.addEventListener("input", () => sessionStorage.setItem(draftKey, box.value));

export function loadDraft(session) {
  draftKey = keyOf(session);
  box.value = sessionStorage.getItem(draftKey) ?? "";
}

export async function send(session, op) {
  const text = box.value;
  if (!text.trim()) return box.focus();
  await post(`${pathOf(session)}/revisions`, { op, text: text.trim() });

  // Whatever was typed while it was on its way stays.
  const draft = sessionStorage.getItem(keyOf(session)) ?? "";
  if (draft.startsWith(text)) sessionStorage.setItem(keyOf(session), draft.slice(text.length));
  if (draftKey === keyOf(session)) loadDraft(session);
}

export const stop = (session) => post(`${pathOf(session)}/revisions`, { op: "cancel" });
