// The list of sessions, and the heading of the one that is shown.

import { h } from "./dom.js";
import { badge } from "./words.js";

const linkTo = (place) => `#${new URLSearchParams(place)}`;

export function sessionList({ sessions, session: shown }) {
  const link = ({ id, agent, turn, active, unsent }) =>
    h(
      "a",
      { href: linkTo({ session: id }), "aria-current": id === shown.id && "page", title: id },
      h(active ? "span.dot.on" : "span.dot", {
        role: "img",
        "aria-label": active ? "active" : "idle",
      }),
      h("span.name", {}, id),
      h(
        "span.remark",
        {},
        [agent !== "generic" && agent, unsent ? `${unsent} unsent` : `turn ${turn}`]
          .filter(Boolean)
          .join(" · "),
      ),
    );
  // Active ones go by name, so that they do not swap places under the pointer.
  const ordered = [
    ...sessions.filter((each) => each.active).sort((a, b) => a.id.localeCompare(b.id)),
    ...sessions.filter((each) => !each.active),
  ];
  return [
    h("h2", {}, "Sessions"),
    !sessions.length && h("p.quiet", {}, "None yet"),
    h(
      "ul",
      {},
      ordered.map((each) => h("li", { "data-key": each.id }, link(each))),
    ),
  ];
}

export function heading(session) {
  const { id, turn: latest, shown_turn: turn } = session;
  // A link to the latest turn names none, so that the page moves on with the session.
  const step = (to, label) =>
    h(
      "a",
      {
        "data-key": label,
        href: linkTo(to < latest ? { session: id, turn: to } : { session: id }),
      },
      label,
    );
  return [
    h("h2", {}, turn ? `Turn ${turn}` : "No turn yet"),
    turn > 0 && badge(standing(session)),
    session.stopped && h("span.quiet", {}, "Writes are refused until your next message."),
    session.forbidden.map((rule) => h("span", {}, badge("forbidden"), " ", h("code", {}, rule))),
    h(
      "span.steps",
      {},
      turn > 1 && step(turn - 1, "‹ Earlier"),
      turn < latest && step(turn + 1, "Later ›"),
    ),
  ];
}

function standing(session) {
  if (session.shown_turn < session.turn) return "closed";
  if (session.stopped) return "stopped";
  if (session.attempts.some((attempt) => attempt.state === "running")) return "working";
  return session.turn_open ? "open" : "closed";
}
