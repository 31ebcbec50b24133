// Which metric, key and range of time the viewers' pages are about.

import { parameter } from "../../lib/address.js";
import { ApiError, get } from "../../lib/api.js";
import { duration } from "../../lib/numbers.js";
import { DAY, HOUR, MINUTE, iso, now, period } from "../../lib/time.js";

export const RANGES = {
  "15m": 15 * MINUTE,
  "1h": HOUR,
  "6h": 6 * HOUR,
  "24h": DAY,
  "7d": 7 * DAY,
  "30d": 30 * DAY,
};
const KEPT = ["metric", "range", "from", "to", "per", "by"];
const RECENT_MS = 5 * MINUTE;
const OLD_AFTER_MS = 15 * MINUTE;
const SHARED_FOR_MS = 250;

export class Scope {
  /** Every metric, or none until the first answer. */
  metrics = [];
  key = parameter("key");
  prefix = this.key === null ? parameter("prefix") : null;
  #name;
  #loading = null;

  constructor(name = parameter("metric")) {
    this.#name = name;
  }

  /** Unless one is named, the first that has counted anything. */
  get metric() {
    if (this.#name) return this.metrics.find(({ name }) => name === this.#name);
    return this.metrics.find(({ events }) => events > 0) ?? this.metrics[0];
  }

  /** Whose counts are shown, as parameters of the API. The whole stream has none. */
  get audience() {
    return { key: this.key, prefix: this.prefix };
  }

  get isWhole() {
    return this.key === null && this.prefix === null;
  }

  /** What is counted, and what it is counted per, in words. */
  get counted() {
    return this.metric?.count.length === 1 ? this.metric.count[0] : "combination";
  }

  get per() {
    if (this.metric?.page_views && String(this.metric.key) === "item") return "page";
    return this.metric?.key.join(" and ") || "key";
  }

  /** An old log is shown at its own time: a range that ends now would be empty. */
  get isOld() {
    return Date.parse(this.metric?.latest) < now() - OLD_AFTER_MS;
  }

  /** A metric may keep no window but `all`. */
  get isTimeless() {
    return this.metric?.windows.every((name) => name === "all");
  }

  get end() {
    return this.isOld ? Date.parse(this.metric.latest) : Math.ceil(now() / MINUTE) * MINUTE;
  }

  /** A key of RANGES, "all" or "custom". */
  get range() {
    if (this.isTimeless) return "all";
    if (parameter("from") || parameter("to")) return "custom";
    const named = parameter("range");
    if (named === "all" || Object.hasOwn(RANGES, named)) return named;
    return this.isOld ? "all" : "1h";
  }

  /** The range as parameters of the API. All time has none. */
  get between() {
    if (this.range === "all") return {};
    if (this.range === "custom") return { from: parameter("from"), to: parameter("to") };
    return this.#last(RANGES[this.range]);
  }

  /** The same, for the questions that need two ends. */
  get bounded() {
    const { from, to } = this.between;
    const { first, latest } = this.metric;
    return { from: from ?? first ?? iso(this.end - HOUR), to: to ?? latest ?? iso(this.end) };
  }

  /** The period to compare with the one before. Nothing comes before all time, so it is halved. */
  get compared() {
    const { from, to } = this.bounded;
    if (this.range !== "all") return { from, to };
    return { from: iso((Date.parse(from) + Date.parse(to)) / 2), to };
  }

  #last(ms) {
    return { from: iso(this.end - ms), to: iso(this.end) };
  }

  /** The latest five minutes. The answer covers more if the metric has no windows so short. */
  get recent() {
    return this.isTimeless ? {} : this.#last(RECENT_MS);
  }

  /** Names the span that an answer about `recent` really covers. */
  nameRecent({ from, to }) {
    return from
      ? `${this.isOld ? "final" : "last"} ${duration(Date.parse(to) - Date.parse(from))}`
      : "all time";
  }

  /** Ask a route about the metric. `parameters` is called once the metric's times are known. */
  async ask(route, parameters) {
    return get(route, { metric: (await this.loaded()).name, ...parameters() });
  }

  /** The metric, freshly described. */
  async loaded() {
    await (this.#loading ??= this.#loadMetrics());
    if (this.metric) return this.metric;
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

export function comparison(later, earlier) {
  if (!later?.from || !earlier?.from) return "Against the period before";
  const length = duration(Date.parse(earlier.to) - Date.parse(earlier.from));
  const caveat = earlier.complete ? "" : ", not all of it kept";
  return `${period(later.from, later.to)} against the ${length} before${caveat}`;
}

/** A link from one page of the viewers to another keeps these. */
export const kept = () =>
  Object.fromEntries(KEPT.map((name) => [name, parameter(name)]));

/** A new range or order starts each list from its first page. */
export const FIRST_PAGES = { top: null, trending: null };

export const capital = (text) => text[0].toUpperCase() + text.slice(1);
