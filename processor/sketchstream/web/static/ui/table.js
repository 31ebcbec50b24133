// Tables, and paging through a list.

import { linkWith, offset } from "../lib/address.js";
import { h } from "../lib/dom.js";
import { bounds, margin, whole } from "../lib/numbers.js";
import { icon } from "./icons.js";

/**
 * A column is `[title, kind, cell]`. Its kind is made of `main` (takes the spare width), `number`,
 * `muted`, `wraps` and `optional` (hidden on a phone). `keyOf` tells the rows apart.
 */
export function table(rows, keyOf, columns) {
  const titles = columns.map(([title, kind]) => h("th", { class: kind, scope: "col" }, title));
  const cells = (row) => columns.map(([, kind, cell]) => h("td", { class: kind }, cell(row)));
  const body = rows.map((row) => h("tr", { "data-key": keyOf(row) }, cells(row)));
  const head = h("thead", {}, h("tr", {}, titles));
  return h("div", { class: "scrolls" }, h("table", {}, head, h("tbody", {}, body)));
}

/** The columns of an estimate. */
export const ESTIMATE = [
  ["Distinct", "number", (row) => whole(row.distinct)],
  ["95% error", "number muted", (row) => h("span", { title: bounds(row) }, margin(row))],
];

/** Content over a bar as long as `value` is of `largest`. */
export function withBar(value, largest, content) {
  const width = `${((100 * value) / (largest || 1)).toFixed(1)}%`;
  return h("div", { class: "with-bar" }, h("i", { class: "bar", style: { width } }), content);
}

/** The parameters that ask for the page which the address holds under `name`. */
export const paging = (name, limit) => ({ limit, offset: offset(name) });

export function pager(name, limit, { items, next_offset: next }) {
  const first = offset(name);
  if (!first && next === null) return null;
  const step = (direction, target) =>
    h(
      "a",
      {
        class: "button quiet",
        href: linkWith({ [name]: (target ?? first) || null }),
        "aria-label": `${direction} page`,
        "aria-disabled": String(target === null),
      },
      icon(direction),
    );
  const shown = items.length ? `${whole(first + 1)} – ${whole(first + items.length)}` : "No more";
  return h(
    "div",
    { class: "pager", "data-key": "pager" },
    h("span", { class: "secondary" }, shown),
    step("previous", first ? Math.max(first - limit, 0) : null),
    step("next", next),
  );
}
