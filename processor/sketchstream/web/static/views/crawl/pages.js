// How crawled pages are named in lists. Each links to its own page here, never to its URL.

import { linkTo } from "../../lib/address.js";
import { h } from "../../lib/dom.js";
import { percent } from "../../lib/numbers.js";
import { badge, clipped } from "../../ui/blocks.js";
import { table } from "../../ui/table.js";

export const STANDINGS = {
  too_short: "Too short to compare: it can match only an exact copy.",
  empty: "It has no text, so it matches nothing.",
};

export const urlLink = (url) => clipped(url, linkTo("crawl", { url }));

export function pageLink({ url, title }) {
  if (!title) return urlLink(url);
  return [clipped(title, linkTo("crawl", { url })), h("div", { class: "secondary" }, clipped(url))];
}

export const verdictBadge = (keep) => badge(keep ? "good" : "warning", keep ? "Keep" : "Drop");

export const sentence = (reason) => `${reason[0].toUpperCase()}${reason.slice(1)}.`;

export function duplicatesTable(duplicates) {
  return table(duplicates, (row) => row.url, [
    ["Page", "main", pageLink],
    ["Method", "muted optional", (row) => row.method],
    ["Similarity", "number", (row) => percent(row.similarity)],
  ]);
}
