// The best-ranked pages and hosts, the frontier, and search by relevance.

import { parameter } from "../../lib/address.js";
import { get } from "../../lib/api.js";
import { h } from "../../lib/dom.js";
import { counted, share, significant, whole } from "../../lib/numbers.js";
import { badge, clipped, empty } from "../../ui/blocks.js";
import { chosen, parameterForm, switcher } from "../../ui/controls.js";
import { pager, paging, table, withBar } from "../../ui/table.js";
import { pageLink, urlLink } from "./pages.js";

const ROWS = 8;
const HITS = 5;
const ORDERS = { rank: "Rank", authority: "Authority", hub: "Hub", host: "Host" };
const NOTES = {
  rank: "Each page’s share of all PageRank",
  authority: "Pages that good hubs link to",
  hub: "Pages that link to good authorities",
  host: "PageRank summed by host",
};

const order = () => chosen("by", ORDERS);
const noRanks = () =>
  empty("No ranks yet", "They are computed on a timer, once pages have arrived.");

export function ranksCard(page) {
  async function load() {
    const by = order();
    const part = paging("ranks", ROWS);
    return { by, ...(await (by === "host" ? get("hosts", part) : get("ranks", { by, ...part }))) };
  }
  return page.card({
    title: "Top ranks",
    note: () => NOTES[order()],
    actions: () => switcher("Order", "by", ORDERS, { ranks: null }),
    load,
    render(list) {
      if (!list.generation) return noRanks();
      return [
        (list.by === "host" ? hosts : pages)(list.items, list.by),
        pager("ranks", ROWS, list),
      ];
    },
    everyMs: 2000,
  });
}

function pages(items, by) {
  const name = (row) => (row.crawled ? urlLink(row.url) : clipped(row.url));
  const score = by === "rank" ? share : significant;
  return table(items, (row) => row.url, [
    ["Page", "main", (row) => withBar(row[by], items[0][by], name(row))],
    [ORDERS[by], "number", (row) => (row[by] === null ? "–" : score(row[by]))],
  ]);
}

function hosts(items) {
  return table(items, (row) => row.host, [
    ["Host", "main", (row) => withBar(row.rank, items[0].rank, clipped(row.host))],
    ["Pages", "number muted", (row) => whole(row.pages)],
    ["Rank", "number", (row) => share(row.rank)],
  ]);
}

export function frontierCard(page) {
  return page.card({
    title: "Frontier",
    note: "The best-ranked pages that are due to be fetched",
    load: () => get("frontier", paging("frontier", ROWS)),
    render(list) {
      if (!list.generation) return noRanks();
      const none = empty("Nothing left to fetch", "Every page that is linked to has been tried, or is out on lease.");
      return [list.items.length ? pages(list.items, "rank") : none, pager("frontier", ROWS, list)];
    },
    everyMs: 2000,
  });
}

export function searchCard(page) {
  const options = {
    label: "Search titles, text and link text",
    action: "Search",
    kind: "wide",
    reset: { hits: null },
  };
  return page.card({
    title: "Search",
    note: "The best match first, with duplicates folded",
    tools: parameterForm(page, "q", options),
    load: async () =>
      parameter("q") &&
      get("search", { q: parameter("q"), order: "relevance", ...paging("hits", HITS) }),
    render(hits) {
      if (!hits) return null;
      const none = empty("No page matches", "A page must hold every word.");
      return [
        hits.items.length ? h("ul", { class: "rows" }, hits.items.map(hit)) : none,
        pager("hits", HITS, hits),
      ];
    },
    everyMs: 5000,
  });
}

function hit(page) {
  const { url, snippet_parts: parts, rank, crawled, duplicates } = page;
  const labels = [
    !crawled && badge("neutral", "Not crawled"),
    duplicates.length > 0 && badge("neutral", `+${counted(duplicates.length, "duplicate")}`),
    rank !== null && badge("accent", `Rank ${share(rank)}`),
  ];
  return h(
    "li",
    { class: "row", "data-key": url },
    h("strong", {}, crawled ? pageLink(page) : clipped(url)),
    h("div", { class: "labels" }, labels),
    h(
      "p",
      { class: "full muted" },
      parts.map(({ text, match }) => (match ? h("mark", {}, text) : text)),
    ),
  );
}
