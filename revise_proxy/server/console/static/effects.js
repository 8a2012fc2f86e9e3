// The changes of a turn, each with the verdicts that it can still get.

import { diff } from "./diffs.js";
import { h } from "./dom.js";
import { heldIn } from "./verdicts.js";
import { badge, count, facts, paths, subject } from "./words.js";

const STUCK = ["in_doubt", "undo_failed"];

export function effects(session) {
  const { waiting } = session;
  const rows = session.effects.map((effect) => row(session, effect));
  return [
    h(
      "header",
      {},
      h("h2", {}, "Changes"),
      h("span.waiting-count", {}, waiting > 0 && `${waiting} waiting for you`),
      h("span.buttons.apart", {}, forAllHeld(session), commitButton(session)),
    ),
    !rows.length && h("p.quiet", {}, "The agent has changed nothing in this turn."),
    h("ul", {}, rows, session.commands.map(otherCommand)),
  ];
}

const waitsForUser = (effect) => effect.held_for || STUCK.includes(effect.state);

function forAllHeld(session) {
  const held = heldIn(session);
  if (held.length < 2) return null;
  const ids = held.map(({ id }) => id).join(" ");
  const button = (verdict, label) => {
    const data = { "data-action": "judge-all", "data-verdict": verdict, "data-ids": ids };
    return h("button", { ...data, "data-key": label, "data-guarded": true }, label);
  };
  const approves = held.some((effect) => effect.needs_approval);
  return [button("keep", approves ? "Keep and approve all" : "Keep all"), button("drop", "Drop all")];
}

function commitButton({ committable: { calls, commands } }) {
  const parts = [calls && count(calls, "call"), commands && count(commands, "command")];
  const what = parts.filter(Boolean).join(" and ");
  const data = { "data-key": "commit", "data-action": "commit", "data-what": what };
  const attributes = { ...data, "data-guarded": true, "aria-disabled": `${!what}` };
  return h(what ? "button.primary" : "button", attributes, `Commit ${what}`.trim());
}

function row(session, effect) {
  const origin = effect.turn !== session.shown_turn && `from turn ${effect.turn}`;
  const remark = [origin, effect.row.remark].filter(Boolean).join("; ");
  return h(
    waitsForUser(effect) ? "li.effect.waits" : "li.effect",
    { "data-key": `${session.id} ${effect.id}`, "data-effect": effect.id },
    h(
      "details",
      {},
      h("summary.row", {}, badge(effect.row.verb), subject({ ...effect.row, remark })),
    ),
    h(
      "span.verdicts",
      {},
      effect.offers.map((offer) => verdictButton(effect, offer)),
    ),
    details(session, effect),
  );
}

const otherCommand = ({ verb, subject: line, remark }) =>
  h(
    "li.command.row",
    { "data-key": line },
    badge(verb),
    h("span.subject", {}, h("code", {}, line), h("span.remark", {}, remark)),
  );

/** With `path`, the verdict is on that one of the effect's files. */
function verdictButton(effect, { verdict, label, force }, path = null) {
  return h(
    `button.small.${verdict}`,
    {
      "data-key": label,
      "data-action": "judge",
      "data-verdict": verdict,
      "data-id": effect.id,
      "data-state": effect.state,
      "data-path": path,
      "data-force": force,
      "data-guarded": true,
      "aria-label": `${label} ${path ?? effect.id}`,
      title: force && "Undo it over the later changes. Restore brings those back.",
    },
    label,
  );
}

function fileButtons(effect, path) {
  const isDivisible = effect.changes.count > 1 && ["applied", "undone"].includes(effect.state);
  const forbidding = { "data-action": "open-forbid", "data-rule": `file:${path}` };
  return [
    h("button.small.plain", { ...forbidding, "aria-label": `Forbid ${path}` }, "Forbid…"),
    isDivisible && effect.offers.map((offer) => verdictButton(effect, offer, path)),
  ];
}

function details(session, effect) {
  const given = effect.arguments;
  const pairs = given?.constructor === Object ? Object.entries(given) : [["arguments", given]];
  const changedFiles = effect.changes?.count > 0;
  return h(
    "div.more",
    {},
    changedFiles && diff(session, effect, (path) => fileButtons(effect, path)),
    facts([
      ...pairs.map(([name, value]) => [h("code", {}, name), h("pre", {}, asText(value))]),
      ["Why", effect.reason],
      ["Reads", paths(effect.reads)],
      ["Writes", paths(effect.writes)],
    ]),
  );
}

const asText = (value) => (typeof value === "string" ? value : JSON.stringify(value, null, 2));
