// The turn step by step. Opening a step shows the evidence on which it was kept or stopped.

import { h } from "./dom.js";
import { badge, facts, paths, subject } from "./words.js";

// The paper's names for what a revision does to an attempt.
const ACTIONS = {
  cancel: "cancelled",
  avoid: "avoided",
  recompute: "recomputed",
  continue: "continued",
  reuse: "reused",
};
const EVIDENCE = {
  complete: "all its reads are known",
  coarse: "its reads are known only roughly",
  unknown: "its reads are unknown",
};
const CHOICE = "The model's reply that chose it";

export function timeline(session) {
  const steps = session.timeline.map((each) => (each.attempt ? step(each) : said(each)));
  return [
    h(
      "header",
      {},
      h("h2", {}, "Timeline"),
      h("span.hint.apart", {}, steps.length > 0 && "Open a step for its evidence"),
    ),
    !steps.length && h("p.quiet", {}, "Nothing has happened yet."),
    h("div.following", { "data-key": session.id }, h("ol", {}, steps)),
  ];
}

const said = ({ id, row }) => h("li.said", { "data-key": `said ${id}` }, row.subject);

function step({ id, kind, row, attempt, actions, chosen_by: reply }) {
  const summary = h("summary", {}, subject(row), row.verb && badge(row.verb));
  const choice = reply && h("details", {}, h("summary", {}, CHOICE), evidence(reply));
  return h(
    `li.step.${kind}.${attempt.state}`,
    { "data-key": id, "data-attempt": id },
    h("details", {}, summary, h("div.more", {}, evidence({ attempt, actions }), choice)),
  );
}

function evidence({ attempt, actions }) {
  return facts([
    ...actions.map(({ version, action, reason }) => [
      `Revision ${version}`,
      [badge(ACTIONS[action]), " ", reason],
    ]),
    ["Attempt", [attempt.id, attempt.tool, attempt.state].filter(Boolean).join(", ")],
    ["Reads", paths(attempt.reads) || "nothing"],
    ["Parents", attempt.parents.join(", ") || "none"],
    ["Evidence", EVIDENCE[attempt.mode]],
    ["Tokens", attempt.usage && tokens(attempt.usage)],
    ["Time", attempt.started_at && timing(attempt)],
  ]);
}

const tokens = (usage) =>
  `${usage.prompt_tokens} in, ${usage.cached_tokens} of them cached; ${usage.completion_tokens} out`;

function timing({ started_at: start, finished_at: end }) {
  const clock = new Date(start * 1000).toLocaleTimeString();
  return end ? `${clock}, for ${(end - start).toFixed(2)} s` : clock;
}
