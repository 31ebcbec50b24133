// Which metric, key and range of time the viewers' pages are about.

import { parameter } from "../../lib/address.js";
import { ApiError, get } from "../../lib/api.js";
import { DAY, HOUR, MINUTE, iso, now } from "../../lib/time.js";

export const RANGES = {
  "15m": 15 * MINUTE,
  "1h": HOUR,
  "6h": 6 * HOUR,
  "24h": DAY,
  "7d": 7 * DAY,
  "30d": 30 * DAY,
};
const OLD_AFTER_MS = 15 * MINUTE;
const SHARED_FOR_MS = 250;

export class Scope {
  /** Every metric, or none until the first answer. */
  metrics = [];
  key = parameter("key");
  #name;
  #loading = null;

  constructor(name = parameter("metric")) {
    this.#name = name;
  }

  get metric() {
    const named = this.metrics.find(({ name }) => name === (this.#name ?? "viewers"));
    return named ?? (this.#name ? undefined : this.metrics[0]);
  }

  /** What is counted, and what it is counted per, in words. */
  get counted() {
    return this.metric?.count.length === 1 ? this.metric.count[0] : "combination";
  }

  get per() {
    return this.metric?.key.join(" and ") || "key";
  }

  /** An old log is shown at its own time: a range that ends now would be empty. */
  get isOld() {
    return Date.parse(this.metric?.latest) < now() - OLD_AFTER_MS;
  }

  get end() {
    return this.isOld ? Date.parse(this.metric.latest) : Math.ceil(now() / MINUTE) * MINUTE;
  }

  /** A key of RANGES, "all" or "custom". */
  get range() {
    if (parameter("from") || parameter("to")) return "custom";
    const named = parameter("range");
    if (named === "all" || Object.hasOwn(RANGES, named)) return named;
    return this.isOld ? "all" : "1h";
  }

  /** The range as parameters of the API. All time has none. */
  get between() {
    if (this.range === "all") return {};
    if (this.range === "custom") return { from: parameter("from"), to: parameter("to") };
    return this.last(RANGES[this.range]);
  }

  /** The same, for the questions that need two ends. */
  get bounded() {
    const { from, to } = this.between;
    const { first, latest } = this.metric;
    return { from: from ?? first ?? iso(this.end - HOUR), to: to ?? latest ?? iso(this.end) };
  }

  last(ms) {
    return { from: iso(this.end - ms), to: iso(this.end) };
  }

  /** Ask a route about the metric. `parameters` is called once the metric's times are known. */
  async ask(route, parameters) {
    await (this.#loading ??= this.#loadMetrics());
    if (this.metric) return get(route, { metric: this.metric.name, ...parameters() });
    throw new ApiError(
      404,
      this.#name ? `No metric is named ${this.#name}.` : "No metric is enabled.",
    );
  }

  async #loadMetrics() {
    try {
      this.metrics = (await get("metrics")).items;
    } finally {
      setTimeout(() => (this.#loading = null), SHARED_FOR_MS);
    }
  }
}

/** A link from one page of the viewers to another keeps these. */
export const kept = () =>
  Object.fromEntries(["metric", "range", "from", "to"].map((name) => [name, parameter(name)]));

/** A new range or order starts each list from its first page. */
export const FIRST_PAGES = { top: null, trending: null };
