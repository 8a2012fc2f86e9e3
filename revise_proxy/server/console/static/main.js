// The console: sign in, follow the proxy, draw each view of it, and pass on what the user does.

import { signIn } from "./api.js";
import { fetchDiff } from "./diffs.js";
import { byId, draw } from "./dom.js";
import { effects } from "./effects.js";
import { follow, pause } from "./feed.js";
import { health } from "./health.js";
import { receipts } from "./receipts.js";
import { heading, sessionList } from "./sessions.js";
import { timeline } from "./timeline.js";
import { badge } from "./words.js";
import { note, perform } from "./writes.js";

let place = {};
let shown = null;

async function goToAddress() {
  const address = new URLSearchParams(location.hash.slice(1));
  const ticket = address.get("ticket");
  if (ticket) {
    address.delete("ticket");
    history.replaceState(null, "", address.size ? `#${address}` : location.pathname);
    await signIn(ticket).catch(() => {}); // the tab may be signed in already; if not, it will say so
  }
  place = { session: address.get("session"), turn: address.get("turn")?.match(/^\d{1,9}$/)?.[0] };
  refresh();
}

const refresh = () => follow(place, { onView, onLost, onSignedOut });

function onView(view) {
  const { session } = view;
  shown = session;
  byId("page").hidden = false;
  byId("signed-out").hidden = true;
  byId("session").hidden = !session;
  byId("no-session").hidden = Boolean(session);
  draw(byId("connection"), badge("live"));
  draw(byId("sessions"), sessionList(view));
  draw(byId("health"), health(view));
  if (!session) return;
  draw(byId("heading"), heading(session));
  draw(byId("receipts"), receipts(session));
  draw(byId("effects"), effects(session));
  draw(byId("timeline"), timeline(session));
  fetchOpenDiffs();
}

function onLost() {
  draw(byId("connection"), badge("reconnecting"));
}

function onSignedOut() {
  byId("page").hidden = true;
  byId("signed-out").hidden = false;
  draw(byId("connection"));
}

function fetchOpenDiffs() {
  for (const row of document.querySelectorAll("[data-effect]:has(details[open])")) {
    const effect = shown.effects.find(({ id }) => id === row.dataset.effect);
    fetchDiff(shown, effect).then((isNew) => isNew && draw(byId("effects"), effects(shown)));
  }
}

async function act(action, effect) {
  await perform(shown, action, effect);
  refresh();
}

function onClick(event) {
  const button = event.target.closest("[data-action]");
  // By a double click's second half, Drop may have turned into Restore.
  if (!button || button.ariaDisabled === "true" || event.detail > 1) return;
  if (button.dataset.action === "dismiss") note(null);
  else act(button.dataset.action, button.closest("[data-effect]")?.dataset.effect);
}

function onKey(event) {
  const box = byId("text");
  if (event.key === "Escape") {
    note(null);
  } else if (event.target !== box && event.key === "/" && !event.ctrlKey && !event.metaKey) {
    event.preventDefault();
    box.focus();
  } else if (
    event.target === box &&
    event.key === "Enter" &&
    !event.shiftKey &&
    !event.isComposing
  ) {
    event.preventDefault();
    act("correct");
  }
}

byId("correction").addEventListener("submit", (event) => {
  event.preventDefault();
  act("correct");
});
byId("effects").addEventListener("toggle", fetchOpenDiffs, { capture: true });
document.addEventListener("click", onClick);
document.addEventListener("keydown", onKey);
// A tab that nobody is looking at must not keep an idle proxy running.
document.addEventListener("visibilitychange", () => (document.hidden ? pause() : refresh()));
window.addEventListener("hashchange", goToAddress);
goToAddress();
