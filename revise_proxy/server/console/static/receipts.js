// What each revision did, the latest first.

import { h } from "./dom.js";
import { badge, count, subject } from "./words.js";

const NOTHING_TOUCHED = {
  append: "Nothing is taken back. The agent hears it before the turn commits.",
  replace: "Nothing was under way, so there was nothing to stop or hold.",
  cancel: "Nothing was under way. Writes are refused until your next message.",
};

export function receipts(session) {
  const [latest, ...earlier] = session.receipts.toReversed();
  if (!latest) return null;
  return h(
    "section.card.receipts",
    { "aria-label": "Receipts" },
    receipt(latest),
    earlier.length > 0 &&
      h(
        "details.earlier",
        {},
        h("summary", {}, count(earlier.length, "earlier receipt")),
        earlier.map(receipt),
      ),
  );
}

function receipt({ id, op, title, rows, review }) {
  const notes = [
    !rows.length && NOTHING_TOUCHED[op],
    review?.running && "The model is deciding what to keep. Your own verdict outranks it.",
    review?.problem && `The model gave no verdict: ${review.problem}`,
  ];
  return h(
    "article",
    { "data-key": id },
    h("h2", {}, title),
    h(
      "ul",
      {},
      rows.map((row) => h("li.row", {}, badge(row.verb), subject(row))),
    ),
    notes.map((note) => note && h("p.quiet", {}, note)),
  );
}
