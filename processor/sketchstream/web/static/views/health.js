// Health: rates, lag, workers and their partitions, and what was rejected.

import { timeChart } from "../chart/time-chart.js";
import { offset } from "../lib/address.js";
import { get } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { live } from "../lib/live.js";
import { bytes, counted, duration, rate, whole } from "../lib/numbers.js";
import { ago, clockSeconds, zone } from "../lib/time.js";
import { badge, chips, clipped, columns, empty, heading, padded, stat } from "../ui/blocks.js";
import { pager, table } from "../ui/table.js";

const COLOURS = ["accent", "teal", "amber", "good", "bad", "neutral"];
const REJECTIONS_SHOWN = 8;

const status = async () => live.status;
const total = (rows, field) => rows.reduce((sum, row) => sum + row[field], 0);

export function healthView(page) {
  const history = async () => (await get("rates")).items;
  const api = h("a", { class: "link", href: "openapi.json" }, "API description");
  const metrics = h("a", { class: "link", href: "metrics" }, "Prometheus metrics");
  return [
    heading("Health", ["Counts are since each worker started · ", api, " · ", metrics]),
    page.stats({ load: status, render: summary, everyMs: 400 }),
    columns(
      page.card({
        title: "Events a second",
        note: `Averaged over five seconds · ${zone()}`,
        load: history,
        render: rateChart,
        everyMs: 2000,
      }),
      page.card({
        title: "Lag",
        note: `Records written and not yet read · ${zone()}`,
        load: history,
        render: lagChart,
        everyMs: 2000,
      }),
    ),
    page.card({ title: "Streams", load: status, render: streams }),
    page.card({ title: "Workers", load: status, render: workers }),
    page.card({
      title: "Recent rejects",
      note: "Records that could not be used. All of them are published as rejected.",
      load: () => get("status"),
      render: rejections,
    }),
  ];
}

function summary(cluster) {
  const all = Object.values(cluster.streams);
  const ready = cluster.workers.filter((worker) => worker.ready).length;
  const served = cluster.shards - cluster.unserved_shards.length;
  const late = cluster.gauges.counts_late_events_total ?? 0;
  return [
    stat(
      "Events a second",
      rate(total(all, "events_per_second")),
      `${whole(total(all, "events"))} in all`,
    ),
    stat("Lag", whole(cluster.lag), `${whole(cluster.internal_lag)} more between workers`),
    stat(
      "Rejected",
      whole(total(all, "rejected")),
      `${counted(late, "event")} too late for a window`,
    ),
    stat(
      "Workers ready",
      `${ready} of ${cluster.workers.length}`,
      `${served} of ${counted(cluster.shards, "shard")} served`,
      cluster.ready ? "" : "warning",
    ),
  ];
}

function historyChart(label, history, lines, valuesOf) {
  if (history.length < 2) return empty("Measuring", "The first figures take a few seconds.");
  const points = history.map((point) => ({
    time: Date.parse(point.time),
    title: clockSeconds(point.time),
    ...valuesOf(point),
  }));
  return padded(timeChart(label, { points, lines }));
}

function rateChart(history) {
  const lines = Object.keys(live.status.streams).map((name, index) => ({
    field: `rate of ${name}`,
    label: name,
    colour: COLOURS[index % COLOURS.length],
  }));
  const valuesOf = (point) =>
    Object.fromEntries(lines.map((line) => [line.field, point.events_per_second[line.label] ?? 0]));
  return historyChart("Events a second by stream", history, lines, valuesOf);
}

function lagChart(history) {
  const lines = [{ field: "lag", label: "All streams", colour: "accent", filled: true }];
  return historyChart("Lag", history, lines, ({ lag }) => ({ lag }));
}

function streams(cluster) {
  const rows = Object.entries(cluster.streams).map(([name, stream]) => ({ name, ...stream }));
  const skipped = (row) => Object.entries(row.skipped).map(([why, n]) => `${whole(n)} ${why}`);
  return table(rows, (row) => row.name, [
    ["Stream", "", (row) => row.name],
    ["Latest event", "muted optional", (row) => (row.latest ? ago(row.latest) : "none yet")],
    [
      "Skipped on purpose",
      "main muted optional",
      (row) => clipped(skipped(row).join(", ") || "none"),
    ],
    ["Per second", "number", (row) => rate(row.events_per_second)],
    ["Events", "number", (row) => whole(row.events)],
    ["Rejected", "number", (row) => whole(row.rejected)],
    ["Lag", "number", (row) => whole(row.lag)],
  ]);
}

function workers(cluster) {
  const state = ({ ready, leader }) => [
    ready ? badge("good", "Ready") : badge("warning", "Not ready"),
    leader && [" ", badge("neutral", "Leader")],
  ];
  const seconds = (value) => duration(value * 1000);
  return table(cluster.workers, (row) => row.worker, [
    ["Worker", "", (row) => row.worker],
    ["State", "", state],
    ["Shards", "", (row) => row.shards.join(", ") || "none"],
    ["Partitions", "main muted", (row) => (row.partitions.length ? chips(row.partitions) : "none")],
    ["Lag", "number", (row) => whole(row.lag)],
    ["Checkpoint", "number", (row) => seconds(row.checkpoint_seconds)],
    ["Recovery", "number", (row) => seconds(row.recovery_seconds)],
    ["Stored", "number", (row) => bytes(row.state_bytes)],
    ["Started", "number muted", (row) => row.started && ago(row.started)],
  ]);
}

function rejections({ recent_rejections: all }) {
  if (!all.length) return empty("Nothing rejected", "Every record read so far was usable.");
  const [first, next] = [offset("rejects"), offset("rejects") + REJECTIONS_SHOWN];
  const items = all.slice(first, next);
  const row = ({ source, stream, reason, raw }) =>
    h(
      "li",
      { class: "row", "data-key": source },
      h("strong", {}, clipped(reason)),
      badge("neutral", stream),
      h("code", { class: "full secondary" }, clipped(raw)),
      h("span", { class: "full secondary" }, source),
    );
  return [
    h("ul", { class: "rows" }, items.map(row)),
    pager("rejects", REJECTIONS_SHOWN, { items, next_offset: next < all.length ? next : null }),
  ];
}
