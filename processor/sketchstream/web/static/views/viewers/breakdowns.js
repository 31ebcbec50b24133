// Where viewers came from and what they used: a card for each breakdown that has data.

import { h } from "../../lib/dom.js";
import { bounds, margin, whole } from "../../lib/numbers.js";
import { moment } from "../../lib/time.js";
import { clipped } from "../../ui/blocks.js";
import { csvButton } from "../../ui/controls.js";
import { pager, paging, table, withBar } from "../../ui/table.js";
import { capital } from "./scope.js";
import { measure } from "./series.js";

const ROWS = 6;
const CSV_ROWS = 1000;
const CSV_COLUMNS = ["value", "distinct", "low", "high", "events"];
const TITLES = {
  referrer: "Referring sites",
  campaign: "Campaigns",
  device: "Devices",
  browser: "Browsers",
  system: "Systems",
  country: "Countries",
};
const REGIONS = new Intl.DisplayNames("en", { type: "region" });

export function breakdownCards(page, scope) {
  const ask = (dimension, part) =>
    scope.ask("breakdown", () => ({
      ...scope.between,
      ...part,
      dimension,
      key: scope.key,
      by: measure(),
    }));
  async function load() {
    const { breakdowns } = await scope.loaded();
    return Promise.all(breakdowns.map((each) => ask(each, paging(`by-${each}`, ROWS))));
  }
  const section = page.cards("Breakdowns", {
    load,
    render(answers) {
      const available = answers.filter((answer) => answer.available);
      section.hidden = !available.length;
      return available.map((answer) => card(answer, ask));
    },
    everyMs: 2000,
  });
  section.hidden = true;
  return section;
}

function card(answer, ask) {
  const { metric, dimension } = answer;
  const title = Object.hasOwn(TITLES, dimension) ? TITLES[dimension] : capital(dimension);
  const rows = async () => (await ask(dimension, { limit: CSV_ROWS })).items;
  const heading = h("div", {}, h("h2", {}, title), caveat(answer));
  return h(
    "section",
    { class: "card", "data-key": dimension },
    h("header", {}, heading, csvButton(`${metric}-${dimension}`, CSV_COLUMNS, rows)),
    h("div", { class: "card-body" }, shares(answer), pager(`by-${dimension}`, ROWS, answer)),
  );
}

function caveat({ complete, complete_from: since, unkeyed_events: unkeyed }) {
  if (complete) return null;
  if (unkeyed) return h("p", {}, `${whole(unkeyed)} events were past its budget`);
  return h("p", {}, since ? `Counted since ${moment(since)}` : "Not all of the range is kept");
}

function shares({ items, dimension }) {
  if (!items.length) return h("p", { class: "none" }, "None in this range");
  const name = ({ value }) =>
    dimension === "country" && /^[A-Z]{2}$/.test(value) ? REGIONS.of(value) : value;
  const bar = (row) => withBar(row[measure()], items[0][measure()], clipped(name(row)));
  const error = (row) => h("span", { title: `95% bounds ${bounds(row)}` }, margin(row));
  const isEstimate = measure() === "distinct";
  return table(items, (row) => row.value, [
    [capital(dimension), "main", bar],
    [capital(measure()), "number", (row) => whole(row[measure()])],
    ...(isEstimate ? [["Error", "number muted", error]] : []),
  ]);
}
