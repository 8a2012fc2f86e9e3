// The `forbid` rules in force, and the dialog that adds one.

import { perform } from "./api.js";
import { byId, draw, h } from "./dom.js";
import { explanation } from "./notes.js";
import { badge, prose, sentence } from "./words.js";

const SCOPES = {
  session: "in this session",
  run: "in this run",
  project: "in this project",
  user: "in all projects",
  config: "by the config",
};
const EXAMPLES = "Such as `git push`, `src/b.py`, `migrations/` or `github.merge*`.";

export const rules = (session) => session.rules.length > 0 && h("ul", {}, session.rules.map(row));

function row({ rule, scope, covers }) {
  const liftable = scope !== "config" && scope !== "run";
  const lifting = { "data-action": "lift", "data-rule": rule, "data-guarded": true };
  return h(
    "li.rule",
    { "data-key": rule, title: `It refuses ${covers.join("; ")}` },
    badge("forbidden"),
    h("span.subject", {}, h("code", {}, rule), " ", h("span.quiet", {}, SCOPES[scope])),
    liftable &&
      h("button.small", { ...lifting, type: "button", "aria-label": `Allow ${rule}` }, "Allow"),
  );
}

export function openForbid(session, { rule = "" }) {
  byId("forbid").reset();
  byId("rule").value = rule;
  byId("forbid-dialog").showModal();
  explainRule(session);
}

/** Say what the rule in the box would refuse, or why it would refuse nothing. */
export async function explainRule(session) {
  const rule = byId("rule").value;
  if (!rule.trim()) return draw(byId("meaning"), h("p.quiet", {}, prose(EXAMPLES)));
  const { mistake, covers } = await perform(session, "explain-rule", { rule }).catch((error) => ({
    mistake: explanation(error),
  }));
  if (rule !== byId("rule").value) return;
  if (mistake) return warn(sentence(mistake));
  const refusals = covers.map((phrase) => h("li", {}, prose(`Refuses ${phrase}.`)));
  draw(byId("meaning"), h("ul", {}, refusals));
}

export async function forbid(session) {
  try {
    await perform(session, "forbid", { rule: byId("rule").value, scope: byId("scope").value });
    byId("forbid-dialog").close();
  } catch (error) {
    warn(explanation(error));
  }
}

export const lift = (session, { rule }) => perform(session, "lift", { rule });

const warn = (text) => draw(byId("meaning"), h("p.warning", {}, prose(text)));
