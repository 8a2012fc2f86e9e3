// The console: sign in, follow the proxy, draw each view of it, and pass on what the user does.

import { signIn } from "./api.js";
import * as composer from "./composer.js";
import { fetchDiff } from "./diffs.js";
import { byId, draw } from "./dom.js";
import { effects } from "./effects.js";
import { follow, pause } from "./feed.js";
import { health } from "./health.js";
import { attempt, dismiss, note } from "./notes.js";
import { hasJustArrived, redrawing } from "./pointer.js";
import { receipts } from "./receipts.js";
import { explainRule, forbid, lift, openForbid, rules } from "./rules.js";
import { addressee, heading, nameOf, noSession, sessionList, turnList } from "./sessions.js";
import { timeline } from "./timeline.js";
import { confirmTurn, forceTurn, previewTurn } from "./turns.js";
import { commit, judge, judgeAll } from "./verdicts.js";
import { badge, sentence } from "./words.js";

// What each button does, by its `data-action`. Each is given the session that is on the screen.
const WRITES = {
  correct: (session) => composer.send(session, "replace"),
  add: (session) => composer.send(session, "append"),
  stop: composer.stop,
  judge,
  "judge-all": judgeAll,
  commit,
  "preview-turn": previewTurn,
  "force-turn": forceTurn,
  "confirm-turn": confirmTurn,
  "open-forbid": openForbid,
  forbid,
  lift,
};
const MOVED = "That button had only just come under your pointer, so nothing was done.";

let place = {};
let shown = null; // the latest view
let whySignedOut = "";

async function goToAddress() {
  // Until the new place is drawn, a click would go to the old one.
  pause();
  byId("session").inert = true;
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  dismiss();

  const address = new URLSearchParams(location.hash.slice(1));
  const ticket = address.get("ticket");
  if (ticket) {
    address.delete("ticket");
    history.replaceState(null, "", address.size ? `#${address}` : location.pathname);
    // The tab may be signed in already, and then the reason is never shown.
    await signIn(ticket).catch((error) => (whySignedOut = sentence(error.message)));
  }
  place = { session: address.get("session"), turn: address.get("turn")?.match(/^\d{1,9}$/)?.[0] };
  refresh();
}

const refresh = () => follow(place, { onView, onLost, onSignedOut });

function onView(view) {
  const { session } = view;
  const isAnother = session?.id !== shown?.session?.id;
  shown = view;
  whySignedOut = "The proxy no longer accepts the key that this tab had.";
  // Until its first turn, an agent has only a stand-in session, which its real one replaces.
  if (session?.turn && !place.session) stayWith(session);

  byId("page").hidden = false;
  byId("signed-out").hidden = true;
  byId("session").hidden = !session;
  byId("session").inert = false;
  byId("no-session").hidden = Boolean(session);
  redrawing(drawPage);
  if (session && isAnother) {
    composer.loadDraft(session);
    document.querySelector("#sessions [aria-current]")?.scrollIntoView({ block: "nearest" });
  }
  fetchOpenDiffs();
}

/** Put the session into the address, so that no update, reload or Back leads to another. */
function stayWith(session) {
  place.session = session.id;
  const address = new URLSearchParams(location.hash.slice(1));
  address.set("session", session.id);
  history.replaceState(null, "", `#${address}`);
}

function drawPage() {
  const { session } = shown;
  drawConnection(true);
  draw(byId("sessions"), sessionList(shown));
  draw(byId("turns"), session && turnList(session));
  document.title = nameOf(session);
  if (!session) return draw(byId("no-session"), noSession(shown));
  draw(byId("heading"), heading(session));
  draw(byId("addressee"), addressee(session));
  draw(byId("rules"), rules(session));
  draw(byId("effects"), effects(session));
  draw(byId("receipts"), receipts(session));
  draw(byId("timeline"), timeline(session));
}

function drawConnection(isLive) {
  byId("lost").hidden = isLive || !shown;
  draw(byId("connection"), badge(isLive ? "live" : "reconnecting"));
  if (shown) draw(byId("health"), health(shown, isLive));
}

const onLost = () => drawConnection(false);

function onSignedOut() {
  byId("page").hidden = true;
  byId("lost").hidden = true;
  byId("signed-out").hidden = false;
  draw(byId("why-signed-out"), whySignedOut);
  draw(byId("connection"));
}

function fetchOpenDiffs() {
  const { session } = shown;
  for (const row of document.querySelectorAll("[data-effect]:has(> details[open])")) {
    const effect = session?.effects.find(({ id }) => id === row.dataset.effect);
    if (effect) fetchDiff(session, effect).then((isNew) => isNew && redrawing(drawPage));
  }
}

/** `data` is the button's own, which says what the action is about. */
async function act(data) {
  const { session } = shown;
  await attempt(JSON.stringify([session.id, data]), () => WRITES[data.action](session, data));
  refresh();
}

function onClick(event) {
  const button = event.target.closest("[data-action]");
  // A double click's second half would go to whatever the first half brought there.
  if (!button || button.ariaDisabled === "true" || event.detail > 1) return;
  if (button.dataset.action === "dismiss") dismiss();
  else if (button.dataset.action === "close") button.closest("dialog").close();
  else if (event.detail > 0 && hasJustArrived(button)) note(MOVED);
  else act({ ...button.dataset });
}

function onKey(event) {
  const box = byId("text");
  const isTyping = event.target.matches("textarea, dialog *");
  const isEnter = event.key === "Enter" && !event.shiftKey && !event.isComposing;
  if (event.key === "Escape") {
    dismiss();
  } else if (event.key === "/" && !isTyping && !event.ctrlKey && !event.metaKey) {
    event.preventDefault();
    box.focus();
  } else if (event.target === box && isEnter) {
    event.preventDefault();
    act({ action: "correct" });
  }
}

function onSubmit(form, action) {
  byId(form).addEventListener("submit", (event) => {
    event.preventDefault();
    act({ action });
  });
}

onSubmit("correction", "correct");
onSubmit("forbid", "forbid");
byId("rule").addEventListener("input", () => explainRule(shown.session));
byId("effects").addEventListener("toggle", fetchOpenDiffs, { capture: true });
// The timeline is anchored at its end, so a step that opens would grow upwards out of sight.
byId("timeline").addEventListener(
  "toggle",
  ({ target }) => target.open && target.scrollIntoView({ block: "nearest" }),
  { capture: true },
);
document.addEventListener("click", onClick);
document.addEventListener("keydown", onKey);
// A tab that nobody is looking at must not keep an idle proxy running.
document.addEventListener("visibilitychange", () => (document.hidden ? pause() : refresh()));
window.addEventListener("hashchange", goToAddress);
goToAddress();
