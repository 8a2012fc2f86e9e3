// Verdicts and commits. Each names the version and the states that were on the screen.

import { pathOf, perform, post } from "./api.js";
import { note } from "./notes.js";
import { count } from "./words.js";

export function judge(session, { verdict, id, path, force }) {
  const effect = session.effects.find((each) => each.id === id);
  const narrowed = { paths: path ? [`file:${path}`] : [], force: force !== undefined };
  return send(session, verdict, [effect], narrowed);
}

/** The calls are named one by one, so that none is judged that the user has not seen. */
export const judgeAll = (session, { verdict }) => send(session, verdict, heldIn(session));

export const heldIn = (session) => session.effects.filter((effect) => effect.held_for);

async function send(session, verdict, effects, options = {}) {
  const { refused } = await post(`${pathOf(session)}/verdicts`, {
    ...options,
    [verdict]: effects.map(({ id }) => id),
    seen: Object.fromEntries(effects.map(({ id, state }) => [id, state])),
    base_version: session.version,
  });
  const waiting = effects
    .filter(({ id }) => refused[id])
    .map(({ id, row }) => ({ verb: "staged", subject: row.subject, remark: refused[id] }));
  if (waiting.length) note("It is restored, but has not run again yet.", waiting);
}

export async function commit(session) {
  const { sent, unsent } = await perform(session, "commit", { base_version: session.version });
  const { commands } = session.committable;
  const outcome = [
    sent ? `Sent ${count(sent, "call")}.` : "Nothing was sent.",
    commands && `The agent is to run ${count(commands, "command")} when it next replies.`,
    unsent.length && "These did not go through:",
  ];
  if (commands || unsent.length) note(outcome.filter(Boolean).join(" "), unsent);
}
