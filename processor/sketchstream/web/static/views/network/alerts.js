// The list of alerts, and the chosen one's evidence.

import { timeChart } from "../../chart/time-chart.js";
import { linkWith, parameter } from "../../lib/address.js";
import { get } from "../../lib/api.js";
import { h } from "../../lib/dom.js";
import { bounds, compact, duration, margin, significant, whole } from "../../lib/numbers.js";
import { ago, clockSeconds, date, moment, zone } from "../../lib/time.js";
import { badge, chips, clipped, empty, facts, padded } from "../../ui/blocks.js";
import { chosen, switcher } from "../../ui/controls.js";
import { pager, paging } from "../../ui/table.js";

const ROWS = 7;
const STATUSES = { all: "All", firing: "Firing", resolved: "Past" };
const RULES = new Map([
  ["host_sweep", "Host sweep"],
  ["port_scan", "Port scan"],
  ["scan", "Scan"],
  ["lateral_movement", "Lateral movement"],
  ["outage", "Outage"],
  ["outbound_flood", "Outbound flood"],
  ["fan_in", "Fan-in"],
  ["prefix_fan_in", "Prefix fan-in"],
  ["flow_surge", "Flow surge"],
]);
const LINES = [
  { field: "distinct", label: "Count", colour: "accent", filled: true },
  { field: "threshold", label: "Threshold", colour: "bad", dashed: true },
  { field: "baseline", label: "Baseline", colour: "neutral", dashed: true },
];

const ruleName = ({ rule }) => RULES.get(rule) ?? rule;
function state({ status, severity }) {
  if (status !== "firing") return badge("neutral", "Resolved");
  return severity === "info" ? badge("neutral", "Info") : badge("bad", "Firing");
}

const direction = ({ traffic, network }) => [traffic, network].filter(Boolean).join(" · ");

function volume({ packets_per_second: packets, bytes_per_second: bytes }) {
  const bits = bytes ? ` · ${significant((8 * bytes) / 1e6)} Mbit/s` : "";
  return `${compact(packets)} packets/s${bits}`;
}

function loadList() {
  const status = chosen("status", STATUSES);
  return get("alerts", { status: status === "all" ? null : status, ...paging("alerts", ROWS) });
}

export function alertCards(page) {
  // The first alert is shown until the user picks one. A newer alert does not displace it.
  let first = null;
  let shown = null;
  page.follow(() => (first = shown = null));
  const chosenId = () => parameter("alert") ?? first;

  async function loadChosen() {
    if (!chosenId()) first = (await loadList()).items[0]?.id ?? null;
    return chosenId() && get(`alerts/${encodeURIComponent(chosenId())}`);
  }

  const detail = page.card({
    title: () => (shown ? [ruleName(shown), " · ", h("bdi", {}, shown.subject)] : "Evidence"),
    note: () => shown && `Since ${moment(shown.start)} ${zone()}`,
    actions: () => shown && state(shown),
    load: loadChosen,
    render: (alert) => evidence((shown = alert)),
  });
  // On a narrow screen the evidence is below the list.
  const reveal = () => detail.scrollIntoView({ block: "nearest" });
  const list = page.card({
    title: "Alerts",
    note: "Firing first, then the newest",
    actions: () => switcher("Status", "status", STATUSES, { alerts: null, alert: null }),
    load: loadList,
    render: (alerts) => alertList(alerts, chosenId() ?? alerts.items[0]?.id, reveal),
    everyMs: 400,
  });
  return h("div", { class: "columns list-and-detail" }, list, detail);
}

function alertList(alerts, currentId, onclick) {
  const row = (alert) =>
    h(
      "a",
      {
        class: "row",
        href: linkWith({ alert: alert.id }),
        "aria-current": alert.id === currentId && "true",
        onclick,
      },
      h("strong", {}, clipped(alert.subject)),
      state(alert),
      h(
        "span",
        { class: "secondary clipped" },
        [
          ruleName(alert),
          alert.traffic,
          `${whole(alert.distinct)} ${alert.measure} in ${alert.window}`,
        ]
          .filter(Boolean)
          .join(" · "),
      ),
      h("span", { class: "secondary" }, ago(alert.start)),
    );
  const rows = alerts.items.map((alert) => h("li", { "data-key": alert.id }, row(alert)));
  const none = chosen("status", STATUSES) === "resolved" ? "No past alerts" : "Nothing is firing";
  return [
    rows.length
      ? h("ul", { class: "rows" }, rows)
      : empty(none, "An alert appears as soon as a rule’s threshold is crossed."),
    pager("alerts", ROWS, alerts),
  ];
}

function evidence(alert) {
  if (!alert)
    return empty(
      "No alert to show",
      "Each alert’s count is charted here against its baseline and threshold.",
    );
  const [start, end] = [Date.parse(alert.start), Date.parse(alert.end)];
  const points = alert.series.map((point) => ({
    ...point,
    time: Date.parse(point.time),
    title: `${alert.window} to ${date(point.time)}, ${clockSeconds(point.time)}`,
  }));
  const figures = facts(
    [
      `Worst ${alert.window}`,
      [
        `${whole(alert.distinct)} ${alert.measure} `,
        h("small", { title: `95% bounds ${bounds(alert)}` }, margin(alert)),
      ],
    ],
    ["Threshold", whole(alert.threshold)],
    ["Baseline", alert.baseline ? whole(alert.baseline) : "None learned"],
    [alert.status === "firing" ? "So far" : "Lasted", duration(end - start)],
  );
  const chart = () =>
    timeChart("The count against its threshold and baseline", {
      points,
      lines: LINES,
      shaded: [start, end],
    });
  return padded(
    h(
      "div",
      { class: "stack" },
      h("p", { class: "prose" }, alert.summary),
      figures,
      alert.traffic &&
        facts(
          ["Direction", direction(alert)],
          alert.vector && ["Vector", alert.vector],
          alert.packets_per_second && ["Volume", volume(alert)],
        ),
      points.length > 0 && h("div", {}, chart()),
      alert.examples.length > 0 && facts(["Examples", chips(alert.examples)]),
      alert.exception && facts(["The exception that silences it", chips([alert.exception])]),
    ),
  );
}
