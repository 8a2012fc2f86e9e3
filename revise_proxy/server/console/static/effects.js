// The writes of a turn, each with the verdicts that it can still get.

import { diff } from "./diffs.js";
import { h } from "./dom.js";
import { badge, count, facts, subject } from "./words.js";

const LABELS = { keep: "Keep", drop: "Drop", restore: "Restore" };
const LABELS_BY_STANDING = {
  applied: { drop: "Undo" },
  in_doubt: { keep: "It happened", drop: "It did not" },
  undo_failed: { drop: "Undo again" },
  approval: { keep: "Approve" },
};

export function effects(session) {
  const held = session.effects.filter((effect) => effect.held_for).length;
  const ready = session.effects.filter(isReady).length;
  const commit = { "data-action": "commit", "aria-disabled": `${!ready}` };
  return [
    h(
      "header",
      {},
      h("h2", {}, "Effects"),
      h("span.quiet", {}, held > 0 && `${held} waiting for you`),
      h(
        ready ? "button.primary" : "button",
        commit,
        ready ? `Commit ${count(ready, "call")}` : "Commit",
      ),
    ),
    !session.effects.length && h("p.quiet", {}, "The agent has made no writes in this turn."),
    h(
      "ul",
      {},
      session.effects.map((effect) => row(session, effect)),
    ),
  ];
}

const isReady = (effect) =>
  effect.state === "staged" && effect.server && !effect.held_for && !effect.forbidden_by;

function row(session, effect) {
  const wordy = effect.verdicts.map((verdict) => labelOf(effect, verdict)).join("").length > 8;
  return h(
    wordy ? "li.effect.wordy" : "li.effect",
    { "data-key": `${session.id} ${effect.id}`, "data-effect": effect.id },
    h(
      "details",
      {},
      h("summary.row", {}, badge(effect.row.verb), subject(effect.row)),
      details(session, effect),
    ),
    h(
      "span.buttons",
      {},
      effect.verdicts.map((verdict) => button(effect, verdict)),
    ),
  );
}

function labelOf(effect, verdict) {
  const standing = effect.held_for === "approval" ? "approval" : effect.state;
  return LABELS_BY_STANDING[standing]?.[verdict] ?? LABELS[verdict];
}

function button(effect, verdict) {
  const label = labelOf(effect, verdict);
  const attributes = { "data-key": verdict, "data-action": verdict };
  return h("button", { ...attributes, "aria-label": `${label} ${effect.id}` }, label);
}

function details(session, effect) {
  const given = effect.arguments;
  const pairs = given?.constructor === Object ? Object.entries(given) : [["arguments", given]];
  const changedFiles = effect.changes?.count > 0;
  return h(
    "div.more",
    {},
    changedFiles && diff(session, effect),
    facts([
      ...pairs.map(([name, value]) => [h("code", {}, name), h("pre", {}, asText(value))]),
      ["Why", effect.reason],
      ["Reads", effect.reads.join(", ")],
      ["Writes", effect.writes.join(", ")],
      ["Made by", `attempt ${effect.attempt} of turn ${effect.turn}`],
    ]),
  );
}

const asText = (value) => (typeof value === "string" ? value : JSON.stringify(value, null, 2));
