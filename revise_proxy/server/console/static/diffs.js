// An effect's changes, file by file. They are fetched when its row is opened.

import { get, pathOf } from "./api.js";
import { h } from "./dom.js";
import { count, prose } from "./words.js";

const MOST_LINES = 2000;
const HUNK = /^@@ -\d+(?:,(\d+))? \+\d+(?:,(\d+))? @@/;
const KINDS = { "+": "added", "-": "removed", " ": "same" };
const fetched = new Map();

// A verdict on some of an effect's files splits it, and so changes its diff.
const keyOf = (session, effect) => JSON.stringify([session.id, effect.id, effect.changes.step]);

/** Returns whether there is something new to draw. */
export async function fetchDiff(session, effect) {
  if (!effect.changes?.count) return false;
  const key = keyOf(session, effect);
  if (fetched.has(key)) return false;
  fetched.set(key, null);
  try {
    const answer = await get(`${pathOf(session)}/diff?effect=${effect.id}`);
    fetched.set(key, parse(answer.effects[0].diff));
    return true;
  } catch {
    fetched.delete(key); // the next update tries again
    return false;
  }
}

export function diff(session, effect, buttonsFor) {
  const files = fetched.get(keyOf(session, effect));
  if (!files) return h("p.quiet", {}, "Loading the diff…");
  let room = MOST_LINES;
  const sections = files.map(({ path, lines }) => {
    const drawn = lines.slice(0, Math.max(room, 0));
    room -= lines.length;
    return section(path, drawn, buttonsFor);
  });
  const rest = `${count(-room, "more line")}: \`revise-proxy diff ${effect.id}\``;
  return [sections, room < 0 && h("p.quiet", {}, prose(rest))];
}

function section(path, lines, buttonsFor) {
  const coloured = lines.map(({ kind, text }) => h(`span.${kind}`, {}, `${text}\n`));
  return h(
    "section.file",
    { "data-key": path },
    path && h("header", {}, h("code", {}, path), h("span.buttons.apart", {}, buttonsFor(path))),
    lines.length > 0 && h("pre.diff", { tabindex: 0, "aria-label": `Diff of ${path}` }, coloured),
  );
}

/** A changed line can look like a file's heading, so only a hunk's counts tell where it ends. */
function parse(text) {
  const files = [{ path: "", lines: [] }]; // for a remark that belongs to no file
  let [oldLeft, newLeft] = [0, 0];
  for (const line of text.replace(/\n$/, "").split(/\r?\n/)) {
    const file = files.at(-1);
    if (oldLeft > 0 || newLeft > 0) {
      const kind = KINDS[line[0] ?? " "] ?? "heading";
      if (kind === "same" || kind === "removed") oldLeft -= 1;
      if (kind === "same" || kind === "added") newLeft -= 1;
      file.lines.push({ kind, text: line });
    } else if (line.startsWith("--- ")) {
      files.push({ path: line.slice("--- a/".length), lines: [] });
    } else if (line.startsWith("+++ ")) {
      if (line !== "+++ /dev/null") file.path = line.slice("+++ b/".length);
    } else {
      const hunk = line.match(HUNK);
      if (hunk) [oldLeft, newLeft] = [Number(hunk[1] ?? 1), Number(hunk[2] ?? 1)];
      file.lines.push({ kind: "heading", text: line });
    }
  }
  return files.filter(({ path, lines }) => path || lines.length);
}
