// Undoing or restoring a whole turn. A preview comes first, and only what it showed is done.

import { Refusal, perform } from "./api.js";
import { byId, draw, h } from "./dom.js";
import { explanation, note } from "./notes.js";
import { titleOf } from "./sessions.js";
import { prose, rowList } from "./words.js";

const VERBS = { undo: "Undo", restore: "Restore" };
const STILL_AT_WORK = "The agent is still at work on this turn, and an undo does not stop it.";

const dialog = byId("turn-dialog");
let previewed = null; // {session, verb, force, report}

export async function previewTurn(session, { verb }) {
  const address = location.hash;
  await preview({ session, verb, force: false });
  if (address === location.hash) dialog.showModal();
}

export async function forceTurn() {
  await inDialog(() => preview({ ...previewed, force: !previewed.force }));
}

export async function confirmTurn() {
  await inDialog(async () => {
    try {
      const report = await ask(previewed, { seen: previewed.report.seen });
      dialog.close();
      note(`${report.title}.`, report.complete && !previewed.force ? [] : report.rows);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      await preview(previewed, explanation(error));
    }
  });
}

/** The dialog covers the page's note, so it makes way for an error. */
async function inDialog(work) {
  dialog.ariaBusy = "true";
  try {
    await work();
  } catch (error) {
    dialog.close();
    throw error;
  } finally {
    dialog.ariaBusy = "false";
  }
}

const ask = ({ session, verb, force }, more) =>
  perform(session, verb, { turn: session.shown_turn, ...(force && { force }), ...more });

async function preview(request, warning = null) {
  previewed = { ...request, report: await ask(request, { dry_run: true }) };
  draw(dialog, content(previewed, warning));
}

function content({ session, verb, force, report }, warning) {
  const turn = session.shown_turn;
  const label = force ? "Overwrite and undo" : `${VERBS[verb]} turn ${turn}`;
  const isEmpty = Object.keys(report.seen).length === 0;
  return [
    h("h2", { id: "turn-dialog-title" }, `${VERBS[verb]} turn ${turn}?`),
    h("p.quiet", {}, titleOf(session)),
    verb === "undo" && session.working && h("p.warning", {}, STILL_AT_WORK),
    warning && h("p.warning", { "data-key": "warning" }, prose(warning)),
    rowList(report.rows),
    (force || report.forcible) && forceSwitch(force),
    verb === "undo" && !isEmpty && h("p.quiet", {}, "You can restore it afterwards."),
    h(
      "footer.buttons",
      {},
      h("button", { "data-action": "close", autofocus: true }, "Cancel"),
      h("button.primary", { "data-action": "confirm-turn", "aria-disabled": `${isEmpty}` }, label),
    ),
  ];
}

const forceSwitch = (isOn) =>
  h(
    "button.switch",
    { role: "switch", "aria-checked": `${isOn}`, "data-action": "force-turn" },
    "Also undo what has changed since, or may be your own edits",
  );
