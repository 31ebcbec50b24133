// The count over time, for the whole stream or one key.

import { timeChart } from "../../chart/time-chart.js";
import { h } from "../../lib/dom.js";
import { date, moment, now, period, zone } from "../../lib/time.js";
import { empty, padded } from "../../ui/blocks.js";
import { chosen, csvButton, switcher } from "../../ui/controls.js";
import { zoomTo } from "./pickers.js";
import { FIRST_PAGES } from "./scope.js";

const MEASURES = { distinct: "Distinct", events: "Events" };
const WINDOWS = { "1m": "minute", "1h": "hour", "1d": "day" };
const CSV_COLUMNS = ["start", "end", "distinct", "low", "high", "events"];

/** What the chart draws and the lists are ordered by. */
export const measure = () => chosen("by", MEASURES);

export function seriesCard(page, scope) {
  const load = () => scope.ask("series", () => ({ key: scope.key, ...scope.bounded }));
  const rows = async () => (await load()).items;
  let shown = null;
  return page.card({
    title: () =>
      shown ? `${MEASURES[measure()]} per ${WINDOWS[shown.window] ?? shown.window}` : "Over time",
    note: () => shown?.from && coverage(shown),
    actions: () => [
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
    title: size === "1d" ? date(point.start) : period(point.start, point.end),
    open: Date.parse(point.end) > now(),
  }));
  const field = measure();
  const lines = [{ field, label: MEASURES[field], colour: "accent", filled: true }];
  const data = { points, lines, band: field === "distinct", onZoom: zoomTo };
  return padded(timeChart(`${MEASURES[field]} over time`, data));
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
