// Crawl: duplicates, ranks and search, or one page.

import { parameter } from "../../lib/address.js";
import { get } from "../../lib/api.js";
import { counted, percent, significant, whole } from "../../lib/numbers.js";
import { ago } from "../../lib/time.js";
import { columns, heading, stat } from "../../ui/blocks.js";
import { checkCard, clustersCard } from "./duplicates.js";
import { pageDetail } from "./page-detail.js";
import { frontierCard, ranksCard, searchCard } from "./ranks.js";

export function crawlView(page) {
  if (parameter("url")) return pageDetail(page, parameter("url"));
  const load = () => Promise.all([get("duplicates"), get("ranks", { limit: 1 })]);
  return [
    heading("Crawl", "Verified near-duplicates, and PageRank over the link graph"),
    page.stats({ load, render: summary, everyMs: 400 }),
    searchCard(page),
    columns(ranksCard(page), frontierCard(page)),
    columns(clustersCard(page), checkCard()),
  ];
}

function summary([{ pages, dropped, clusters, rate, threshold }, { generation }]) {
  const ranked =
    generation && `${counted(generation.edges, "link")} · ranked ${ago(generation.computed)}`;
  return [
    stat("Pages", whole(pages), `${whole(pages - dropped)} to keep`),
    stat("Duplicate rate", pages ? percent(rate) : "–", `${counted(dropped, "page")} to drop`),
    stat("Clusters", whole(clusters), `At similarity ${significant(threshold)} or more`),
    stat(
      "Pages in the link graph",
      generation ? whole(generation.nodes) : "–",
      ranked ?? "Not ranked yet",
    ),
  ];
}
