// The turn's attempts in order, with what each revision meant for them, and why.

import { h } from "./dom.js";
import { badge, count, facts } from "./words.js";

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
const NAMES = { model: "Model request", review: "Review of held effects" };

export function timeline(session) {
  const actions = Map.groupBy(
    session.receipts.flatMap(({ version, actions }) =>
      actions.map((each) => ({ ...each, version })),
    ),
    (action) => action.attempt,
  );
  const effects = new Map(session.effects.map((effect) => [effect.attempt, effect]));
  const unplaced = [...session.receipts];
  const entries = [];
  for (const attempt of session.attempts) {
    while (unplaced[0]?.version <= attempt.version) entries.push(revision(unplaced.shift()));
    entries.push(entry(attempt, actions.get(attempt.id) ?? [], effects.get(attempt.id)));
  }
  entries.push(...unplaced.map(revision));
  return [
    h(
      "header",
      {},
      h("h2", {}, "Timeline"),
      h("span.quiet", {}, count(session.attempts.length, "attempt")),
    ),
    !entries.length && h("p.quiet", {}, "Nothing has happened yet."),
    h("div.following", { "data-key": session.id }, h("ol", {}, entries)),
  ];
}

const revision = ({ id, title }) => h("li.revision", { "data-key": `revision ${id}` }, title);

function entry(attempt, actions, effect) {
  const latest = actions.at(-1);
  const running = attempt.state === "running";
  const fallback = attempt.state === "accepted" ? null : attempt.state;
  const word = latest && attempt.state !== "failed" ? ACTIONS[latest.action] : fallback;
  const summary = h(
    "summary",
    {},
    h("span.id", {}, attempt.id),
    h(
      "span.subject",
      {},
      NAMES[attempt.kind] ?? h("code", {}, toolOf(attempt)),
      " ",
      h("span.quiet", {}, effect ? effect.id : attempt.kind === "read" && attempt.reads.join(", ")),
    ),
    word && badge(word),
    latest && h("span.remark", {}, latest.reason),
  );
  return h(
    running ? "li.attempt.running" : "li.attempt",
    { "data-key": attempt.id, "data-attempt": attempt.id },
    h("details", {}, summary, h("div.more", {}, details(attempt, actions))),
  );
}

const toolOf = ({ server, tool, resource }) => [server, tool ?? resource].filter(Boolean).join(".");

function details(attempt, actions) {
  return facts([
    ["Reads", attempt.reads.join(", ") || "nothing"],
    ["Parents", attempt.parents.join(", ") || "none"],
    ["Evidence", EVIDENCE[attempt.mode]],
    ...actions.map((each) => [
      `Revision ${each.version}`,
      `${ACTIONS[each.action]}: ${each.reason}`,
    ]),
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
