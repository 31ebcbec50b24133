// What surrounds every view: navigation, the connection's state, and notices about the cluster.

import { signOut } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { connect, live } from "../lib/live.js";
import { counted } from "../lib/numbers.js";
import { clockSeconds, zone } from "../lib/time.js";
import { badge, notice } from "./blocks.js";
import { iconButton } from "./controls.js";
import { icon } from "./icons.js";

const CONNECTION = {
  connecting: ["neutral", "Connecting"],
  live: ["good", "Live"],
  stale: ["warning", "Stale"],
  disconnected: ["bad", "Disconnected"],
  locked: ["neutral", "Signed out"],
};

export function paintShell(views, current) {
  const locked = live.state === "locked";
  const links = Object.entries(views).map(([name, view]) => viewLink(name, view, name === current));
  patch(document.getElementById("views"), !locked && links);
  patch(document.getElementById("session"), session());
  patch(document.getElementById("notices"), !locked && [connectionNotice(), clusterNotices()]);
  document.body.classList.toggle("offline", ["stale", "disconnected"].includes(live.state));
}

function viewLink(name, { title }, current) {
  const firing = name === "network" && live.status?.gauges.alerts_firing;
  return h(
    "a",
    { href: `#/${name}`, "aria-current": current && "page" },
    icon(name),
    title,
    firing > 0 && badge("bad", [firing, h("span", { class: "unseen" }, " firing")]),
  );
}

function session() {
  const [tone, text] = CONNECTION[live.state];
  const signedIn = live.status?.token_required && live.state !== "locked";
  return [
    h("span", { class: `connection ${tone}`, role: "status" }, text),
    iconButton("theme", "Switch between light and dark", switchTheme),
    signedIn && iconButton("leave", "Sign out", () => signOut().finally(connect)),
  ];
}

/** Switching back to the system's own theme follows the system again. */
function switchTheme() {
  const { dataset } = document.documentElement;
  const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  const other = system === "dark" ? "light" : "dark";
  dataset.theme = dataset.theme === other ? "system" : other;
  localStorage.setItem("theme", dataset.theme);
}

function connectionNotice() {
  const age = live.status && ` These figures are from ${clockSeconds(live.status.time)} ${zone()}.`;
  if (live.state === "stale") return notice("warning", "The server has gone quiet.", age);
  if (live.state !== "disconnected") return null;
  return notice("bad", "Disconnected.", "The server does not answer; trying again.", age);
}

function clusterNotices() {
  if (!live.status) return null;
  const { generated, unserved_shards: unserved, shards, streams, gauges } = live.status;
  const lost = Object.values(streams).reduce((sum, stream) => sum + stream.lost, 0);
  const budgeted = Object.keys(gauges).some((n) => n.endsWith("budget_in_force") && gauges[n] > 0);
  const recovering = `No worker serves ${unserved.length} of ${counted(shards, "shard")}. A standby answers where there is one.`;
  const deleted = `Kafka's retention deleted ${counted(lost, "record")} before they were read.`;
  return [
    unserved.length > 0 && notice("warning", "Part of the state is unavailable.", recovering),
    lost > 0 && notice("bad", "Input was lost.", deleted),
    budgeted && notice("warning", "A memory budget is in force.", "Not every new key is tracked."),
    generated && notice("accent", "Generated traffic.", "Nothing here is real."),
  ];
}
