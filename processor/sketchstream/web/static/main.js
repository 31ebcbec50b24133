// Shows the view that the address names, and passes it every change of address and status.

import { address } from "./lib/address.js";
import { live, startLive } from "./lib/live.js";
import { Page } from "./ui/page.js";
import { paintShell } from "./ui/shell.js";
import { crawlView } from "./views/crawl/view.js";
import { healthView } from "./views/health.js";
import { networkView } from "./views/network/view.js";
import { signInView } from "./views/sign-in.js";
import { viewersView } from "./views/viewers/view.js";

/** A view is built anew when one of its `subject` parameters changes; any other only reloads it. */
const VIEWS = {
  viewers: { title: "Viewers", build: viewersView, subject: ["metric", "key", "prefix"] },
  network: { title: "Network", build: networkView, subject: [] },
  crawl: { title: "Crawl", build: crawlView, subject: ["url"] },
  health: { title: "Health", build: healthView, subject: [] },
};
const SIGN_IN = { title: "Sign in", build: signInView, subject: [] };

const main = document.getElementById("view");
let shown = null;

/** Returns whether the page that was on show is still the right one. */
function show() {
  const { view: named, parameters } = address();
  const name = Object.hasOwn(VIEWS, named) ? named : "viewers";
  paintShell(VIEWS, name);
  if (!live.status && live.state !== "locked") return false;
  const view = live.state === "locked" ? SIGN_IN : VIEWS[name];
  const identity = JSON.stringify([view.title, view.subject.map((each) => parameters.get(each))]);
  if (shown?.identity === identity) return true;
  open(view, identity);
  return false;
}

function open(view, identity) {
  const hadFocus = main.contains(document.activeElement);
  shown?.page.close();
  shown = { identity, page: new Page() };
  main.replaceChildren(...[view.build(shown.page)].flat().filter(Boolean));
  shown.page.addressChanged();
  document.title = `${view.title} · ${live.status?.app ?? "sketchstream"}`;
  scrollTo(0, 0);
  if (hadFocus) main.querySelector("h1").focus();
}

addEventListener("hashchange", () => show() && shown.page.addressChanged());
startLive(() => show() && live.state === "live" && shown.page.statusChanged());
show();
