// Starts the page.

import { patch } from "./dom.js";
import { pageTitle, wholePage } from "./shell.js";
import { isLive, poll, state } from "./state.js";

/** @type {() => void} */
function draw() {
  document.title = pageTitle();
  patch(/** @type {HTMLElement} */ (document.getElementById("app")), wholePage());
}

state.onChange = draw;
addEventListener("resize", draw);
addEventListener("hashchange", () => {
  draw();
  scrollTo(0, 0);
  document.querySelector("main")?.focus({ preventScroll: true });
  void poll();
});
document.addEventListener("visibilitychange", () => {
  if (document.hidden) return;
  draw();
  void poll();
});
// Values age while a request hangs, too.
setInterval(() => isLive() || draw(), 1000);
draw();
void poll();
