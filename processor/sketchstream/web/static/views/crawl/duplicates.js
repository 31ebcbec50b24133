// Clusters of near-duplicates, and checking a pasted page against them.

import { get, post } from "../../lib/api.js";
import { h, patch } from "../../lib/dom.js";
import { counted, percent, whole } from "../../lib/numbers.js";
import { badge, clipped, empty } from "../../ui/blocks.js";
import { form, submit } from "../../ui/controls.js";
import { pager, paging } from "../../ui/table.js";
import { STANDINGS, duplicatesTable, pageLink, sentence, urlLink, verdictBadge } from "./pages.js";

const ROWS = 3;
const MEMBERS = 3;
const LOOKS_LIKE_HTML = /^\s*<[!?a-z][^>]*>/i;

export function clustersCard(page) {
  return page.card({
    title: "Duplicate clusters",
    note: "The largest first, each under its best page",
    load: () => get("clusters", { members: MEMBERS, ...paging("clusters", ROWS) }),
    render: (clusters) => [
      clusters.items.length
        ? h("ul", { class: "rows" }, clusters.items.map(cluster))
        : empty("No duplicates", "No two pages are alike enough so far."),
      pager("clusters", ROWS, clusters),
    ],
    everyMs: 2000,
  });
}

function cluster({ canonical, title, size, members }) {
  const copy = ({ url, similarity, keep, reason }) => [
    h(
      "li",
      { "data-key": url },
      urlLink(url),
      h("span", { class: "number" }, `${keep ? "Keep" : "Drop"} · ${percent(similarity)}`),
    ),
    h("li", { "data-key": `why ${url}`, class: "muted" }, clipped(sentence(reason))),
  ];
  return h(
    "li",
    { class: "row", "data-key": canonical },
    h("strong", {}, pageLink({ url: canonical, title })),
    badge("accent", counted(size, "page")),
    h(
      "ul",
      { class: "full members secondary" },
      members.slice(1).flatMap(copy),
      size > members.length && h("li", {}, `and ${whole(size - members.length)} more`),
    ),
  );
}

export function checkCard() {
  const text = h("textarea", {
    rows: 8,
    required: true,
    "aria-label": "A page’s text or HTML",
    placeholder: "Paste a page’s text or HTML",
  });
  const result = h("div", { "aria-live": "polite" });
  let latest = 0;

  async function check() {
    const attempt = ++latest;
    patch(result, empty("Checking…"));
    const page = { [LOOKS_LIKE_HTML.test(text.value) ? "html" : "text"]: text.value };
    const outcome = await post("check", page).then(verdict, (error) =>
      empty("Not checked", error.message),
    );
    if (attempt === latest) patch(result, outcome);
  }

  const note = h("p", {}, "Whether to keep it, without indexing it");
  return h(
    "section",
    { class: "card" },
    h("header", {}, h("div", {}, h("h2", {}, "Check a page"), note)),
    form("padded paste", check, text, h("div", {}, submit("Check", "primary"))),
    result,
  );
}

function verdict({ items, status, keep, reason }) {
  const why = h("p", { class: "padded reason" }, verdictBadge(keep), " ", sentence(reason));
  if (items.length) return [why, duplicatesTable(items)];
  return empty("No near-duplicate", STANDINGS[status] ?? "No indexed page is alike enough.");
}
