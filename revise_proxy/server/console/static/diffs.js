// An effect's changes to files. They are fetched when its row is opened.

import { get, pathOf } from "./api.js";
import { h } from "./dom.js";
import { count } from "./words.js";

const MOST_LINES = 2000;
// It follows the hunk before it with no gap, and begins as a removed line does.
const NEXT_FILE = /^--- (a\/|\/dev\/null$)/;
const fetched = new Map();

// A verdict on some of an effect's files splits it, and so changes its diff.
const keyOf = (session, effect) => JSON.stringify([session.id, effect.id, effect.changes]);

/** Returns whether there is something new to draw. */
export async function fetchDiff(session, effect) {
  const key = keyOf(session, effect);
  if (!effect.changes?.count || fetched.has(key)) return false;
  fetched.set(key, null);
  try {
    const answer = await get(`${pathOf(session)}/diff?effect=${effect.id}`);
    fetched.set(key, answer.effects[0].diff);
    return true;
  } catch {
    fetched.delete(key); // the next update tries again
    return false;
  }
}

export function diff(session, effect) {
  const text = fetched.get(keyOf(session, effect));
  if (typeof text !== "string") return h("p.quiet", {}, "Loading the diff…");
  const lines = text.replace(/\n$/, "").split(/\r?\n/);
  const more = lines.length - MOST_LINES;
  return [
    h(
      "pre.diff",
      { tabindex: 0, "aria-label": `Diff of ${effect.id}` },
      coloured(lines.slice(0, MOST_LINES)),
    ),
    more > 0 && h("p.quiet", {}, `${count(more, "more line")}: revise-proxy diff ${effect.id}`),
  ];
}

function coloured(lines) {
  let inHunk = false;
  return lines.map((line) => {
    const continues = inHunk && /^[-+ \\]/.test(line) && !NEXT_FILE.test(line);
    inHunk = continues || line.startsWith("@@");
    const kind = inHunk ? { "+": "added", "-": "removed", " ": "same" }[line[0]] : null;
    return h(`span.${kind ?? "heading"}`, {}, `${line}\n`);
  });
}
