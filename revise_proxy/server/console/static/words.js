// Words and colours that the parts of the page share.

import { h } from "./dom.js";

const TONES = {
  good: ["kept", "done", "approved", "restored", "restore", "reused", "continued", "up", "live"],
  waiting: [
    ...["held", "paused", "in doubt", "uncertain", "released", "started"],
    ...["warning", "needs login", "not covered", "leave", "stays", "left out"],
  ],
  gone: [
    ...["stopped", "dropped", "undone", "ended", "refused", "forbidden", "cancelled", "avoided"],
    ...["undo", "drop", "revert", "delete", "recreate"],
  ],
  bad: ["failed", "not undone", "overwrite", "overwrote", "down", "reconnecting"],
  active: ["staged", "running", "undoing", "working"],
};

const MEANINGS = {
  stopped: "Cut off before it finished",
  staged: "Not sent until the commit",
  held: "Waiting for you to keep or drop it",
  paused: "A command that waits for the verdict on it",
  ended: "A command that was cut short",
  dropped: "It is not in effect, and will not be sent",
  undone: "It had run, and was taken back",
  "not undone": "Its undo failed, in whole or in part",
  refused: "The agent asked for it, and it did not run",
  kept: "Still wanted, and not done again",
  done: "It has run",
  "in doubt": "Sent, with an unknown outcome",
  unknown: "The proxy does not answer",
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

/** One of the proxy's messages, which begin in lower case and have no full stop. */
export const sentence = (text) =>
  text.replace(/^[a-z](?![0-9])/, (letter) => letter.toUpperCase()).replace(/\.?$/, ".");

/** Text in which `this` is code. */
export const prose = (text) =>
  text.split(/`([^`]+)`/).map((part, place) => (place % 2 ? h("code", {}, part) : part));

// A path that names only an artifact stands for anything in it.
const WHOLES = { "*": "unknown", file: "any file", instructions: "your instructions" };
const wholeOf = (artifact) => WHOLES[artifact] ?? `anything in ${artifact}`;

/** What an attempt or an effect reads or writes. */
export const paths = (selectors) =>
  selectors
    .map((each) => (each.includes(":") ? each.replace(/^file:/, "") : wholeOf(each)))
    .join(", ");

/** A list of `[name, value]`, without the empty ones. */
export function facts(pairs) {
  const given = pairs.filter(([, value]) => value);
  return h(
    "dl",
    {},
    given.map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]),
  );
}

/** What a row is about, above its remark. */
export const subject = (row) =>
  h(
    "span.subject",
    {},
    styled(row.subject),
    " ",
    row.remark && h("span.remark", {}, prose(row.remark)),
  );

/** A call is shown exactly as it is, with its id set apart. Two spaces divide a subject's parts. */
function styled(text) {
  const [, ids, tally] = text.match(/^(e\d[e\d …]*)  (\d.*)$/) ?? [];
  if (ids) return [tally, " ", h("span.id", {}, ids)];
  const [, id, call] = text.match(/^(e\d+) (.*)$/s) ?? [];
  if (id) return [h("span.id", {}, id), " ", h("code", {}, call)];
  const [, file, origin] = text.match(/^(.+?)  (of e\d+ .*)$/s) ?? [];
  return file ? [h("code", {}, file), " ", h("span.quiet", {}, origin)] : prose(text);
}

/** The rows of a report. */
export const rowList = (rows) =>
  h(
    "ul.rows",
    {},
    rows.map((row) => h("li.row", {}, badge(row.verb), subject(row))),
  );
