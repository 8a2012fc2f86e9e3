// An update can put a new button under a pointer that was aimed at another, as when the model's
// verdict arrives. For as long as it takes to notice that, a click on the new button is refused.

const TIME_TO_NOTICE_MS = 1000;

let position = null;
let arrival = null;

document.addEventListener("pointermove", (event) => {
  position = event.pointerType === "touch" ? null : [event.clientX, event.clientY];
});

const buttonUnderPointer = () =>
  position && document.elementFromPoint(...position)?.closest("[data-guarded]");

// A button is kept across updates, so what it would do must be compared too.
const meaningOf = (button) => JSON.stringify({ ...button?.dataset });

/** Run `drawPage`, and note any button that it brings under the pointer. */
export function redrawing(drawPage) {
  const before = meaningOf(buttonUnderPointer());
  drawPage();
  const button = buttonUnderPointer();
  if (button && meaningOf(button) !== before) arrival = { button, at: Date.now() };
}

export const hasJustArrived = (button) =>
  arrival?.button === button && Date.now() - arrival.at < TIME_TO_NOTICE_MS;
