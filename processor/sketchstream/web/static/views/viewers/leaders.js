// The largest keys, and the fastest growing.

import { linkTo, parameter } from "../../lib/address.js";
import { h } from "../../lib/dom.js";
import { margin, percent, whole } from "../../lib/numbers.js";

import { clipped, empty } from "../../ui/blocks.js";
import { csvButton, parameterForm } from "../../ui/controls.js";
import { ESTIMATE, pager, paging, table, withBar } from "../../ui/table.js";
import { FIRST_PAGES, capital, comparison, kept } from "./scope.js";
import { measure } from "./series.js";

const ROWS = 10;
const CSV_ROWS = 1000;
const CSV_COLUMNS = ["key", "distinct", "low", "high", "events"];

const keyLink = ({ key }, { metric }) =>
  clipped(key, linkTo("viewers", { ...kept(), metric: metric.name, key }));
const measured = () => (measure() === "distinct" ? "distinct count" : "events");

export function topCard(page, scope) {
  const search = () => ({ prefix: scope.prefix, contains: parameter("find") });
  const ask = (part) =>
    scope.ask("top", () => ({ ...scope.between, ...search(), by: measure(), ...part }));
  const rows = async () => (await ask({ limit: CSV_ROWS })).items;
  const union = () =>
    scope.isWhole &&
    parameter("find") &&
    scope.ask("counts", () => ({ ...scope.between, prefix: parameter("find") }));
  return page.card({
    title: "Top",
    note: () => `By ${measured()}`,
    tools: parameterForm(page, "find", { label: "Search", action: "Find", reset: FIRST_PAGES }),
    actions: () => csvButton(`${scope.metric?.name}-top`, CSV_COLUMNS, rows),
    load: () => Promise.all([ask(paging("top", ROWS)), union()]),
    render: ([top, together]) => [
      together?.events > 0 && unionLink(together),
      topTable(top.items, scope),
      pager("top", ROWS, top),
    ],
  });
}

function unionLink({ metric, prefix, ...count }) {
  const href = linkTo("viewers", { ...kept(), metric, prefix });
  const link = h("a", { class: "link", href }, `All that start with ${prefix}`);
  return h("p", { class: "union" }, link, h("span", {}, h("b", {}, whole(count.distinct)), " ", margin(count)));
}

function topTable(items, scope) {
  const matching = parameter("find") ? " that matches" : "";
  if (!items.length) return empty("Nothing to rank", `No key${matching} has an event in this range.`);
  const bar = (row) => withBar(row[measure()], items[0][measure()], keyLink(row, scope));
  return table(items, (row) => row.key, [
    [capital(scope.per), "main", bar],
    ...ESTIMATE,
    ["Events", measure() === "events" ? "number" : "number optional", (row) => whole(row.events)],
  ]);
}

export function trendingCard(page, scope) {
  const asked = () => ({ ...scope.compared, by: measure(), ...paging("trending", ROWS) });
  let shown = null;
  return page.card({
    title: "Trending",
    note: () => comparison(shown, shown?.previous),
    load: () => scope.ask("trending", asked),
    render(trending) {
      shown = trending;
      return [trendingTable(trending.items, scope), pager("trending", ROWS, trending)];
    },
    everyMs: 2000,
  });
}

function trendingTable(items, scope) {
  if (!items.length)
    return empty("Nothing is growing", "No key has more than in the period before.");
  return table(items, (row) => row.key, [
    [capital(scope.per), "main", (row) => keyLink(row, scope)],
    ["Before", "number muted optional", (row) => whole(row.previous[measure()])],
    ["Now", "number optional", (row) => whole(row[measure()])],
    ["Change", "number", (row) => signed(row.change)],
    ["Growth", "number", (row) => growth(row, row[measure()], row.previous[measure()])],
  ]);
}

const signed = (value) => `${value < 0 ? "−" : "+"}${whole(Math.abs(value))}`;

const signedShare = (share) => `${share < 0 ? "−" : "+"}${percent(Math.abs(share))}`;

/** A change is coloured only if its bounds leave no doubt of its direction. */
export function growth(row, now, before) {
  const tone = row.change_low > 0 ? "good" : row.change_high < 0 ? "bad" : "neutral";
  const factor = now / before;
  const text = !before ? "new" : factor >= 10 ? `×${whole(factor)}` : signedShare(factor - 1);
  const title = `95% bounds of the change: ${signed(row.change_low)} to ${signed(row.change_high)}`;
  return h("span", { class: `badge ${tone}`, title }, text);
}
