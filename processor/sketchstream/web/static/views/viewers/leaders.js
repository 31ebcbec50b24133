// The largest keys, and the fastest growing.

import { linkTo } from "../../lib/address.js";
import { h } from "../../lib/dom.js";
import { bounds, percent, whole } from "../../lib/numbers.js";
import { period } from "../../lib/time.js";
import { clipped, empty } from "../../ui/blocks.js";
import { csvButton, parameterForm } from "../../ui/controls.js";
import { pager, paging, table, withBar } from "../../ui/table.js";
import { kept } from "./scope.js";
import { measure } from "./series.js";

const ROWS = 10;
const CSV_ROWS = 1000;
const CSV_COLUMNS = ["key", "distinct", "low", "high", "events"];

const keyLink = (key) => clipped(key, linkTo("viewers", { ...kept(), key }));
const capital = (text) => text[0].toUpperCase() + text.slice(1);
const measured = () => (measure() === "distinct" ? "distinct count" : "events");

export function topCard(page, scope) {
  const ask = (part) => scope.ask("top", () => ({ ...scope.between, by: measure(), ...part }));
  const rows = async () => (await ask({ limit: CSV_ROWS })).items;
  const lookUp = parameterForm(page, "key", { label: "Look up a key", action: "Open" });
  return page.card({
    title: "Top",
    note: () => `By ${measured()} in the range`,
    tools: lookUp,
    actions: () => csvButton(`${scope.metric?.name}-top`, CSV_COLUMNS, rows),
    load: () => ask(paging("top", ROWS)),
    render: (top) => [topTable(top.items, scope), pager("top", ROWS, top)],
  });
}

function topTable(items, scope) {
  if (!items.length) return empty("Nothing to rank", "No key has an event in this range.");
  const bar = (row) => withBar(row[measure()], items[0][measure()], keyLink(row.key));
  return table(items, (row) => row.key, [
    [capital(scope.per), "main", bar],
    ["Distinct", "number", (row) => whole(row.distinct)],
    ["95% bounds", "number muted optional", bounds],
    ["Events", "number", (row) => whole(row.events)],
  ]);
}

export function trendingCard(page, scope) {
  const asked = () => ({ ...scope.bounded, by: measure(), ...paging("trending", ROWS) });
  let before = null;
  const against = () => (before?.from ? period(before.from, before.to) : "the period before");
  return page.card({
    title: "Trending",
    note: () => `Growth in ${measured()} against ${against()}`,
    load: () => scope.ask("trending", asked),
    render(trending) {
      before = trending.previous;
      return [trendingTable(trending.items, scope), pager("trending", ROWS, trending)];
    },
    everyMs: 2000,
  });
}

function trendingTable(items, scope) {
  if (!items.length)
    return empty("Nothing is growing", "No key has more than in the period before.");
  return table(items, (row) => row.key, [
    [capital(scope.per), "main", (row) => keyLink(row.key)],
    ["Before", "number muted optional", (row) => whole(row.previous[measure()])],
    ["Now", "number", (row) => whole(row[measure()])],
    ["Change", "number", change],
  ]);
}

/** A change is coloured only if its bounds leave no doubt of its direction. */
function change(row) {
  const before = row.previous[measure()];
  const tone = row.change_low > 0 ? "good" : row.change_high < 0 ? "bad" : "neutral";
  const sign = row.change < 0 ? "−" : "+";
  const text = before ? sign + percent(Math.abs(row.change) / before) : "new";
  const title = `${sign}${whole(Math.abs(row.change))}, 95% bounds ${whole(row.change_low)} to ${whole(row.change_high)}`;
  return h("span", { class: `badge ${tone}`, title }, text);
}
