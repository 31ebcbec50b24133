// One crawled page: its standing, its rank and its duplicates.

import { get } from "../../lib/api.js";
import { h } from "../../lib/dom.js";
import { counted, share } from "../../lib/numbers.js";
import { ago, moment, zone } from "../../lib/time.js";
import { backLink, empty, heading, stat, visit } from "../../ui/blocks.js";
import { STANDINGS, duplicatesTable, sentence, urlLink, verdictBadge } from "./pages.js";

export function pageDetail(page, url) {
  let title = null;
  const load = () => get("pages", { url });
  function render(info) {
    title = info.title;
    return summary(info);
  }
  return [
    h("div", {}, backLink("All pages", "#/crawl")),
    page.painted(h("div", {}), () => heading(title || "Page", h("bdi", {}, url), visit(url))),
    page.stats({ load, render, everyMs: 2000 }),
    page.card({ title: "Why", load, render: why, everyMs: 2000 }),
    page.card({ title: "Near-duplicates", load, render: duplicates, everyMs: 2000 }),
  ];
}

function why({ keep, reason }) {
  return h("p", { class: "padded reason" }, verdictBadge(keep), " ", sentence(reason));
}

function summary({ keep, canonical, cluster_size: size, rank, fetched, first_seen: firstSeen }) {
  return [
    stat(
      "Verdict",
      keep ? "Keep" : "Drop",
      keep ? "No kept page stands for it" : urlLink(canonical),
      keep ? "good" : "warning",
    ),
    stat("Cluster", counted(size, "page"), "This one included"),
    stat(
      "PageRank",
      rank === null ? "–" : share(rank),
      rank === null ? "Not ranked yet" : "Of all rank",
    ),
    stat("Fetched", ago(fetched), `First seen ${moment(firstSeen)} ${zone()}`),
  ];
}

function duplicates(info) {
  if (info.duplicates.length) return duplicatesTable(info.duplicates);
  return empty("None", STANDINGS[info.status] ?? "No other page is alike enough.");
}
