// What each revision did, the latest first.

import { h } from "./dom.js";
import { count, rowList } from "./words.js";

const NOTHING_TOUCHED = {
  append: "Nothing is taken back. The agent hears it before the turn commits.",
  replace: "Nothing was under way, so there was nothing to stop or hold.",
  cancel: "Nothing was under way. Writes are refused until your next message.",
};
const UNDER_REVIEW = "The model is deciding what to keep. Your own verdict outranks it.";
const CLEARED = "The model found that this takes nothing back, so the work went on.";

export function receipts(session) {
  const [latest, ...earlier] = session.receipts.toReversed();
  if (!latest) return null;
  return h(
    "section.card.receipts",
    { "aria-label": "Receipts", "data-key": session.id },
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

function receipt(each) {
  const { id, title, whole_text: text, rows } = each;
  const remark = remarkOn(each);
  return h(
    "article",
    { "data-key": id },
    h("h2", {}, title),
    text && h("details.whole", {}, h("summary", {}, "The whole message"), h("p", {}, text)),
    rowList(rows),
    remark && h("p.quiet", {}, remark),
  );
}

function remarkOn({ op, rows, is_under_review, was_cleared }) {
  if (was_cleared) return CLEARED;
  if (is_under_review) return UNDER_REVIEW;
  return !rows.length && NOTHING_TOUCHED[op];
}
