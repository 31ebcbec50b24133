// The largest keys, and the fastest growing.

import { linkTo } from "../../lib/address.js";
import { h } from "../../lib/dom.js";
import { percent, whole } from "../../lib/numbers.js";

import { clipped, empty } from "../../ui/blocks.js";
import { csvButton, parameterForm } from "../../ui/controls.js";
import { ESTIMATE, pager, paging, table, withBar } from "../../ui/table.js";
import { comparison, kept } from "./scope.js";
import { measure } from "./series.js";

const ROWS = 10;
const CSV_ROWS = 1000;
const CSV_COLUMNS = ["key", "distinct", "low", "high", "events"];

const keyLink = ({ key }, { metric }) =>
  clipped(key, linkTo("viewers", { ...kept(), metric: metric.name, key }));
const capital = (text) => text[0].toUpperCase() + text.slice(1);
const measured = () => (measure() === "distinct" ? "distinct count" : "events");

export function topCard(page, scope) {
  const ask = (part) => scope.ask("top", () => ({ ...scope.between, by: measure(), ...part }));
  const rows = async () => (await ask({ limit: CSV_ROWS })).items;
  const lookUp = parameterForm(page, "key", { label: "Look up a key", action: "Open" });
  return page.card({
    title: "Top",
    note: () => `By ${measured()}`,
    tools: lookUp,
    actions: () => csvButton(`${scope.metric?.name}-top`, CSV_COLUMNS, rows),
    load: () => ask(paging("top", ROWS)),
    render: (top) => [topTable(top.items, scope), pager("top", ROWS, top)],
  });
}

function topTable(items, scope) {
  if (!items.length) return empty("Nothing to rank", "No key has an event in this range.");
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
    ["Growth", "number", growth],
  ]);
}

const signed = (value) => `${value < 0 ? "−" : "+"}${whole(Math.abs(value))}`;

/** A change is coloured only if its bounds leave no doubt of its direction. */
function growth(row) {
  const before = row.previous[measure()];
  const tone = row.change_low > 0 ? "good" : row.change_high < 0 ? "bad" : "neutral";
  const factor = row[measure()] / before;
  const text = !before ? "new" : factor >= 10 ? `×${whole(factor)}` : percent(factor - 1);
  const title = `95% bounds of the change: ${signed(row.change_low)} to ${signed(row.change_high)}`;
  return h("span", { class: `badge ${tone}`, title }, text);
}
