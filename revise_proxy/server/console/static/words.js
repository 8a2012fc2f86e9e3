// Words and colours that the parts of the page share.

import { h } from "./dom.js";

const TONES = {
  good: ["kept", "done", "approved", "reused", "continued", "up", "live"],
  waiting: ["held", "in doubt", "uncertain", "released", "started"],
  gone: ["stopped", "dropped", "undone", "cancelled", "avoided", "rejected", "forbidden"],
  bad: ["failed", "not undone", "down", "reconnecting"],
  active: ["staged", "running", "undoing", "working"],
};

const MEANINGS = {
  stopped: "Cut off before it finished",
  staged: "Not sent until the commit",
  held: "Waiting for you to keep or drop it",
  dropped: "Never sent",
  undone: "It had run, and was taken back",
  kept: "Still wanted, and not done again",
  done: "It has run",
  "in doubt": "Sent, with an unknown outcome",
  cancelled: "It was running, and was stopped",
  avoided: "It had not started, and was kept from starting",
  recomputed: "It had finished, and is out of date",
  continued: "It was running, and went on",
  reused: "It had finished, and still stands",
};

export function badge(word) {
  const tone = Object.keys(TONES).find((name) => TONES[name].includes(word)) ?? "plain";
  return h(`span.badge.${tone}`, { title: MEANINGS[word] }, word);
}

export const count = (number, noun) =>
  `${number.toLocaleString()} ${noun}${number === 1 ? "" : "s"}`;

/** A list of `[name, value]`, without the empty ones. */
export function facts(pairs) {
  const given = pairs.filter(([, value]) => value);
  return h(
    "dl",
    {},
    given.map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]),
  );
}

/** A row's subject, with the ids of its effects set apart. */
export function subject({ subject: text, remark }) {
  const [, id, call] = text.match(/^(e\d+(?: e\d+)*) +(.*)$/s) ?? [];
  return h(
    "span.subject",
    {},
    id ? [h("span.id", {}, id), " ", h("code", {}, call)] : text,
    " ",
    remark && h("span.remark", {}, remark),
  );
}
