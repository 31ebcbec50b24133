// The count over time, for the whole stream or one key.

import { timeChart } from "../../chart/time-chart.js";
import { h } from "../../lib/dom.js";
import { date, moment, now, period, zone } from "../../lib/time.js";
import { empty, padded } from "../../ui/blocks.js";
import { chosen, csvButton, switcher } from "../../ui/controls.js";
import { zoomTo } from "./pickers.js";
import { FIRST_PAGES } from "./scope.js";

const MEASURES = { distinct: "Distinct", events: "Events" };
const WINDOWS = { "1m": "minute", "1h": "hour", "1d": "day", "1w": "week", "1mo": "month" };
const STEPS = { auto: "Auto", "1d": "Day", "1w": "Week", "1mo": "Month" };
const CSV_COLUMNS = ["start", "end", "distinct", "low", "high", "events"];

/** What the chart draws and the lists are ordered by. */
export const measure = () => chosen("by", MEASURES);

export function seriesCard(page, scope) {
  const hasDays = () => scope.metric?.windows.includes("1d");
  const step = () => (hasDays() && chosen("per", STEPS) !== "auto" ? chosen("per", STEPS) : null);
  const load = () =>
    scope.ask("series", () => ({ ...scope.audience, ...scope.bounded, window: step() }));
  const rows = async () => (await load()).items;
  let shown = null;
  return page.card({
    title: () =>
      shown ? `${MEASURES[measure()]} per ${WINDOWS[shown.window] ?? shown.window}` : "Over time",
    note: () => shown?.from && coverage(shown),
    actions: () => [
      hasDays() && switcher("Window", "per", STEPS),
      switcher("Measure", "by", MEASURES, FIRST_PAGES),
      csvButton(`${scope.metric?.name}-series`, CSV_COLUMNS, rows),
    ],
    load,
    render: (series) => chart((shown = series), scope),
  });
}

function coverage({ from, to, complete }) {
  return `${period(from, to)} ${zone()}${complete ? "" : " · earlier windows are no longer kept"}`;
}

function chart({ items, window: size }, scope) {
  if (!items.some((point) => point.events)) return nothingCounted(scope.metric);
  const points = items.map((point) => ({
    ...point,
    time: Date.parse(point.start),
    title: titleOf(point, size),
    open: Date.parse(point.end) > now(),
  }));
  const field = measure();
  const lines = [{ field, label: MEASURES[field], colour: "accent", filled: true }];
  const data = { points, lines, band: field === "distinct", onZoom: zoomTo };
  return padded(timeChart(`${MEASURES[field]} over time`, data));
}

function titleOf({ start, end }, size) {
  if (size === "1d") return date(start);
  const isLong = size === "1w" || size === "1mo";
  return isLong ? `${date(start)} – ${date(Date.parse(end) - 1)}` : period(start, end);
}

function nothingCounted({ stream, first, latest }) {
  if (latest) {
    return empty(
      "No events in this range",
      `The metric runs from ${moment(first)} to ${moment(latest)}.`,
    );
  }
  const route = h("code", {}, `POST /api/events/${stream}`);
  return empty("No events yet", `Send some to the ${stream} stream, or to `, route, ".");
}
