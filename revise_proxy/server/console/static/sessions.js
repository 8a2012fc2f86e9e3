// Where the user is: the lists of sessions and turns, and the heading of the turn that is shown.

import { h } from "./dom.js";
import { badge, count, prose, sentence } from "./words.js";

const FIRST_STEPS =
  "Start one with `revise-proxy run -- claude`, or try `revise-proxy chat`. " +
  "Its turn will show here.";

// A link to the latest turn names none, so that the page moves on with the session.
function linkTo(session, turn = session.turn) {
  const place = turn < session.turn ? { session: session.id, turn } : { session: session.id };
  return `#${new URLSearchParams(place)}`;
}

const shortId = (id) => (id.length > 20 ? `${id.slice(0, 8)}…${id.slice(-4)}` : id);
const agentOf = ({ agent }) => agent !== "generic" && agent;
const joined = (...parts) => parts.filter(Boolean).join(" · ");

/** The tab's title, which also counts what waits for the user. */
export function nameOf(session) {
  if (!session) return "revise-proxy";
  const waiting = session.waiting ? `(${session.waiting}) ` : "";
  return waiting + joined(session.title || session.id, "revise-proxy");
}

/** Who gets a correction or a stop. */
export const addressee = (session) => joined(agentOf(session), shortId(session.id), session.title);

export const titleOf = ({ turns, shown_turn }) =>
  turns.find(({ turn }) => turn === shown_turn)?.title;

export function sessionList({ sessions, session: shown }) {
  const wasUsed = (each) => each.turn || each.version || each.id === shown?.id;
  // Active ones go by id, so that they do not swap places under the pointer.
  const ordered = [
    ...sessions.filter((each) => each.active).sort((a, b) => a.id.localeCompare(b.id)),
    ...sessions.filter((each) => !each.active && wasUsed(each)),
  ];
  const item = (each) => h("li", { "data-key": each.id }, sessionLink(each, each.id === shown?.id));
  return [
    h("h2", {}, "Sessions"),
    !sessions.length && h("p.quiet", {}, "None yet"),
    h("ul", {}, ordered.map(item)),
  ];
}

function sessionLink(session, isShown) {
  const { id, title, active, waiting, unsent } = session;
  const dot = { role: "img", "aria-label": active ? "active" : "idle" };
  const left = waiting ? `${waiting} waiting` : unsent > 0 && `${unsent} unsent`;
  return h(
    "a",
    { href: linkTo(session), "aria-current": isShown && "page", title: joined(title, id) },
    h(active ? "span.dot.on" : "span.dot", dot),
    h("span.name", {}, title || id),
    h(
      "span.remark",
      {},
      left && [h(waiting ? "span.waiting-count" : "span", {}, left), " · "],
      joined(agentOf(session), title ? shortId(id) : count(session.turn, "turn")),
    ),
  );
}

export function turnList(session) {
  if (session.turn < 2) return null;
  const item = ({ turn, title }) =>
    h(
      "li",
      { "data-key": turn },
      h(
        "a",
        { href: linkTo(session, turn), "aria-current": turn === session.shown_turn && "page" },
        h("span.id", {}, turn),
        h("span.name", { title }, title || `Turn ${turn}`),
      ),
    );
  return [h("h2", {}, "Turns"), h("ul", {}, session.turns.toReversed().map(item))];
}

export function heading(session) {
  const { turn: latest, shown_turn: turn } = session;
  if (!turn) return h("h2", {}, "No turn yet");
  const step = (to, label) => h("a", { "data-key": label, href: linkTo(session, to) }, label);
  const whole = (verb, label) =>
    h("button", { "data-key": verb, "data-action": "preview-turn", "data-verb": verb }, label);
  return [
    h(
      "p.eyebrow",
      {},
      h("span.quiet", {}, turn < latest ? `Turn ${turn} of ${latest}` : `Turn ${turn}`),
      badge(standing(session)),
      turn > 1 && step(turn - 1, "‹ Earlier"),
      turn < latest && step(turn + 1, "Later ›"),
      session.stopped && h("span.quiet", {}, "Writes are refused until your next message."),
    ),
    h("h2", {}, titleOf(session) || `Turn ${turn}`),
    h(
      "span.buttons",
      {},
      session.can_restore && whole("restore", "Restore turn…"),
      session.can_undo && whole("undo", "Undo turn…"),
    ),
  ];
}

function standing(session) {
  if (session.shown_turn < session.turn) return "closed";
  if (session.stopped) return "stopped";
  if (session.working) return "working";
  return session.turn_open ? "open" : "closed";
}

export function noSession({ problem }) {
  if (!problem) return [h("h2", {}, "No agent has called yet"), h("p", {}, prose(FIRST_STEPS))];
  return [h("h2", {}, "This session cannot be shown"), h("p", {}, sentence(problem))];
}
