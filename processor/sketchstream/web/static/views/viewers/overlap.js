// One key's audience against its own past, and against another key's.

import { parameter } from "../../lib/address.js";
import { h } from "../../lib/dom.js";
import { bounds, margin, percent, whole } from "../../lib/numbers.js";

import { clipped, empty, facts, padded } from "../../ui/blocks.js";
import { parameterForm } from "../../ui/controls.js";
import { comparison } from "./scope.js";

export function returningCard(page, scope) {
  let shown = null;
  return page.card({
    title: "New and returning",
    note: () => comparison(shown?.a, shown?.b),
    load: () => scope.ask("overlap", () => ({ key: scope.key, ...scope.compared })),
    render(overlap) {
      shown = overlap;
      const { shared, a, b } = overlap;
      return split(
        overlap,
        ["New", "Returning", "Only before"],
        [
          ["Of this period, returning", ratio(shared, a)],
          ["Of the period before, came back", ratio(shared, b)],
        ],
      );
    },
    everyMs: 2000,
  });
}

/** Until another is named, the comparison is with the largest other key. */
export function overlapCard(page, scope) {
  let largest = null;
  async function load() {
    if (!parameter("with") && largest === null) {
      const { items } = await scope.ask("top", () => ({ ...scope.between, limit: 2 }));
      largest = items.find(({ key }) => key !== scope.key)?.key ?? null;
    }
    const other = parameter("with") ?? largest;
    if (other === null) return null;
    return {
      other,
      ...(await scope.ask("overlap", () => ({ key: [scope.key, other], ...scope.between }))),
    };
  }
  return page.card({
    title: "Overlap",
    note: "Shared with another key",
    tools: parameterForm(page, "with", { label: "Another key", action: "Compare" }),
    load,
    render(overlap) {
      if (!overlap)
        return empty("Nothing to compare with", "No other key has an event in this range.");
      return split(
        overlap,
        [`Only ${scope.key}`, "Both", `Only ${overlap.other}`],
        [
          ["Of this key, shared", ratio(overlap.shared, overlap.a)],
          ["Jaccard similarity", percent(overlap.jaccard)],
        ],
      );
    },
    everyMs: 2000,
  });
}

const ratio = (part, all) =>
  all.distinct ? percent(Math.min(part.distinct / all.distinct, 1)) : "–";

function split({ only_a: onlyA, shared, only_b: onlyB, union }, labels, summary) {
  if (!union.distinct) return empty("No events", "There is nothing to compare in this range.");
  const tones = ["accent", "teal", "neutral"];
  const parts = [onlyA, shared, onlyB].map((part, at) => ({
    ...part,
    label: labels[at],
    tone: tones[at],
  }));
  const piece = ({ tone, distinct }) =>
    distinct > 0 && h("i", { class: tone, style: { flexGrow: distinct } });
  const line = (part) =>
    h(
      "li",
      { class: part.tone },
      h("i", {}),
      clipped(part.label),
      h("b", {}, whole(part.distinct)),
      h("span", { class: "secondary", title: `95% bounds ${bounds(part)}` }, margin(part)),
    );
  const bar = h("div", { class: "split", "aria-hidden": "true" }, parts.map(piece));
  const key = h("ul", { class: "split-key" }, parts.map(line));
  return padded(h("div", { class: "stack" }, facts(...summary), bar, key));
}
