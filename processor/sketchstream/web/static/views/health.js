// Health: rates, lag, workers and their partitions, and what was rejected.

import { timeChart } from "../chart/time-chart.js";
import { offset } from "../lib/address.js";
import { get } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { live } from "../lib/live.js";
import { bytes, counted, duration, rate, whole } from "../lib/numbers.js";
import { ago, clockSeconds, zone } from "../lib/time.js";
import {
  badge,
  chips,
  clipped,
  columns,
  empty,
  facts,
  heading,
  notice,
  padded,
  stat,
} from "../ui/blocks.js";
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
    page.painted(h("div", { class: "stack" }), () => warnings(live.status)),
    page.stats({ load: status, render: summary, everyMs: 400 }),
    columns(
      page.card({
        title: "Events a second",
        note: `Averaged over five seconds · log scale · ${zone()}`,
        load: history,
        render: rateChart,
        everyMs: 2000,
      }),
      page.card({
        title: "Lag",
        note: `Records written and not yet read · log scale · ${zone()}`,
        load: history,
        render: lagChart,
        everyMs: 2000,
      }),
    ),
    page.card({ title: "Streams", load: status, render: streams }),
    page.card({
      title: "How records are read",
      note: "The producer that was recognised, and the field that plays each role.",
      load: status,
      render: choices,
    }),
    page.card({ title: "Workers", load: status, render: workers }),
    page.card({
      title: "Recent rejects",
      note: "Records that could not be used. All of them are published as rejected.",
      load: () => get("status"),
      render: rejections,
    }),
  ];
}

function warnings(cluster) {
  const waiting = Object.entries(cluster.streams).filter(([, stream]) => stream.waiting_for);
  return [
    waiting.map(([name, stream]) => notice("warning", `${name} is waiting.`, stream.waiting_for)),
    cluster.warnings.map((text) => notice("warning", "Needs attention:", text)),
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
    stat("Lag", whole(cluster.lag), `Plus ${whole(cluster.internal_lag)} between workers`),
    stat("Rejected", whole(total(all, "rejected")), `Plus ${counted(late, "event")} too late`),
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
  return padded(timeChart(label, { points, lines, logarithmic: true }));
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

function choices(cluster) {
  const all = Object.entries(cluster.streams);
  const rows = all.flatMap(([name, stream]) => stream.choices.map((each) => ({ name, ...each })));
  const source = (row) => [row.producer ?? row.format, ...[...row.wrappers].reverse()].join(" in ");
  const roles = (row) => Object.entries(row.fields).map(([role, names]) => `${role}=${names}`);
  const notices = rows
    .filter((row) => row.warnings.length)
    .map((row) => notice("warning", `${row.name}, ${source(row)}:`, row.warnings.join("; ")));
  if (!rows.length) return empty("Nothing read yet", "Send some events.");
  const listing = table(rows, (row) => `${row.name} ${source(row)}`, [
    ["Stream", "", (row) => row.name],
    ["Records", "wraps", source],
    ["Fields", "wraps", (row) => chips(roles(row))],
  ]);
  return [notices.length > 0 && padded(notices), listing];
}

function streams(cluster) {
  const rows = Object.entries(cluster.streams).map(([name, stream]) => ({ name, ...stream }));
  const skipped = (row) => Object.entries(row.skipped).map(([why, n]) => `${whole(n)} ${why}`);
  return table(rows, (row) => row.name, [
    ["Stream", "", (row) => row.name],
    ["Latest event", "muted optional", (row) => (row.latest ? ago(row.latest) : "none yet")],
    ["Skipped on purpose", "wraps muted optional", (row) => skipped(row).join(", ") || "none"],
    ["Per second", "number", (row) => rate(row.events_per_second)],
    ["Events", "number", (row) => whole(row.events)],
    ["Rejected", "number", (row) => whole(row.rejected)],
    ["Lag", "number", (row) => whole(row.lag)],
  ]);
}

function worker(status) {
  const seconds = (value) => duration(value * 1000);
  // A worker that does not answer has no start, and no figures either.
  const figures =
    status.started &&
    facts(
      ["Shards", status.shards.length ? chips(status.shards.map((shard) => `#${shard}`)) : "None"],
      status.standbys.length > 0 && ["Standbys", chips(status.standbys.map((at) => `#${at}`))],
      status.standbys.length + status.standby_lag > 0 && ["Standby lag", whole(status.standby_lag)],
      status.partitions.length > 0 && ["Input partitions", chips(status.partitions)],
      ["Lag", whole(status.lag)],
      ["Last checkpoint took", seconds(status.checkpoint_seconds)],
      ["Recovery took", seconds(status.recovery_seconds)],
      ["Stored", bytes(status.state_bytes)],
      ["Started", ago(status.started)],
    );
  const state = status.ready
    ? badge("good", "Ready")
    : badge("warning", status.started ? "Not ready" : "No answer");
  return h(
    "li",
    { class: "row", "data-key": status.worker },
    h("strong", {}, clipped(status.worker)),
    h("div", { class: "labels" }, status.leader && badge("neutral", "Leader"), state),
    h("div", { class: "full" }, figures),
  );
}

const workers = (cluster) => h("ul", { class: "rows" }, cluster.workers.map(worker));

function rejections({ recent_rejections: all }) {
  if (!all.length) return empty("Nothing rejected", "Every record read so far was usable.");
  const [first, next] = [offset("rejects"), offset("rejects") + REJECTIONS_SHOWN];
  const items = all.slice(first, next);
  const row = ({ source, stream, reason, raw }) =>
    h(
      "li",
      { class: "row", "data-key": source },
      h("strong", { class: "prose" }, reason),
      badge("neutral", stream),
      h("code", { class: "full secondary" }, clipped(raw)),
      h("span", { class: "full secondary" }, source),
    );
  return [
    h("ul", { class: "rows" }, items.map(row)),
    pager("rejects", REJECTIONS_SHOWN, { items, next_offset: next < all.length ? next : null }),
  ];
}
