// <time-chart>: lines over time, read with the pointer or the arrow keys.

import { h, patch, svg } from "../lib/dom.js";
import { bounds, rate } from "../lib/numbers.js";
import { crosshair, layOut, marks, shade } from "./plot.js";

const SHORTEST_DRAG_PIXELS = 12;
// A band that spans less of the chart's height than this is hidden by its line.
const LINE_SHARE = 0.02;
const STEPS = { ArrowLeft: -1, ArrowRight: 1, PageUp: -10, PageDown: 10, Home: -1e9, End: 1e9 };

/**
 * - `points`: `{time, title, open, ...fields}` in time order, at least one.
 * - `lines`: `{field, label, colour, dashed, filled}`.
 * - `band`: draw each point's `low` to `high`. `shaded`: a span of time to mark.
 * - `logarithmic`: a value axis in powers of ten.
 * - `onZoom(from, to)`: called with a span that the user dragged over.
 */
export function timeChart(label, data) {
  const chart = h("time-chart", {
    tabindex: 0,
    role: "application",
    "aria-roledescription": "chart",
    "aria-label": `${label}. The arrow keys read its values.`,
  });
  chart.model = data;
  return [legend(data), chart];
}

function legend({ points, lines, band }) {
  const highest = band && Math.max(...points.map(({ high }) => high));
  const unseen = band && points.every(({ low, high }) => high - low < highest * LINE_SHARE);
  return h(
    "div",
    { class: "legend" },
    lines.map((line) => h("span", {}, swatch(line), line.label)),
    band &&
      h(
        "span",
        {},
        h("i", { class: "swatch wide" }),
        "95% bounds",
        unseen && ", too narrow to see",
      ),
  );
}

const swatch = ({ colour, dashed }) =>
  h("i", { class: `swatch ${colour} ${dashed ? "dashed" : ""}` });

class TimeChart extends HTMLElement {
  #data = null;
  #frame = null;
  #chosenTime = null;
  #drag = null;
  #spoken = "";
  #resizes = new ResizeObserver(() => this.#draw());

  constructor() {
    super();
    this.addEventListener("pointerdown", (event) => this.#press(event));
    this.addEventListener("pointermove", (event) => this.#point(event));
    this.addEventListener("pointerup", () => this.#release());
    this.addEventListener(
      "pointerleave",
      (event) => event.pointerType === "touch" || this.#clear(),
    );
    this.addEventListener("blur", () => this.#clear());
    this.addEventListener("keydown", (event) => this.#step(event));
  }

  get model() {
    return this.#data;
  }

  set model(data) {
    this.#data = data;
    this.#draw();
  }

  connectedCallback() {
    this.#resizes.observe(this);
  }

  disconnectedCallback() {
    this.#resizes.disconnect();
  }

  #timeUnder(event) {
    return this.#frame.x.timeAt(event.clientX - this.getBoundingClientRect().left);
  }

  #press(event) {
    if (this.#data.onZoom && event.pointerType === "mouse" && event.button === 0) {
      this.#drag = [this.#timeUnder(event), this.#timeUnder(event)];
      this.setPointerCapture(event.pointerId);
    }
    this.#point(event);
  }

  #point(event) {
    if (!this.#frame) return;
    this.#chosenTime = this.#timeUnder(event);
    if (this.#drag) this.#drag[1] = this.#chosenTime;
    this.#draw();
  }

  #release() {
    if (!this.#drag) return;
    const [from, to] = this.#drag.sort((a, b) => a - b);
    const { at } = this.#frame.x;
    this.#clear();
    if (at(to) - at(from) >= SHORTEST_DRAG_PIXELS) this.#data.onZoom(from, to);
  }

  #clear() {
    this.#chosenTime = this.#drag = null;
    this.#draw();
  }

  #step(event) {
    if (event.key === "Escape") this.#clear();
    if (!(event.key in STEPS) || event.altKey || event.metaKey) return;
    event.preventDefault();
    const { points } = this.#data;
    const from = this.#chosenTime === null ? points.length : points.indexOf(this.#chosen());
    const point = points[Math.min(Math.max(from + STEPS[event.key], 0), points.length - 1)];
    this.#chosenTime = point.time;
    this.#spoken = [point.title, ...this.#readings(point).map((r) => `${r.label} ${r.text}`)].join(
      ", ",
    );
    this.#draw();
  }

  #chosen() {
    const distance = (point) => Math.abs(point.time - this.#chosenTime);
    return this.#data.points.reduce((best, each) =>
      distance(each) < distance(best) ? each : best,
    );
  }

  #readings(point) {
    const { lines, band } = this.#data;
    const known = lines.filter(({ field }) => typeof point[field] === "number");
    const readings = known.map((line) => ({ ...line, text: rate(point[line.field]) }));
    return band
      ? [...readings, { label: "95% bounds", colour: "wide", text: bounds(point) }]
      : readings;
  }

  #draw() {
    const { clientWidth: width, clientHeight: height } = this;
    if (!width) return;
    const frame = (this.#frame = layOut(this.#data, width, height));
    const point = this.#chosenTime !== null && this.#chosen();
    patch(
      this,
      svg(
        "svg",
        { width, height, "aria-hidden": "true" },
        marks(this.#data, frame),
        this.#drag && shade(this.#drag, frame, "dragged"),
        point && crosshair(point, this.#data.lines, frame),
      ),
      h("span", { class: "unseen", "aria-live": "polite" }, this.#spoken),
      point && this.#tooltip(point, width),
    );
  }

  #tooltip(point, width) {
    const at = this.#frame.x.at(point.time);
    const side = at < width / 2 ? "left" : "right";
    const gap = Math.min(at, width - at) + 12;
    return h(
      "div",
      { class: "tooltip", style: { [side]: `min(${gap}px, 100% - 13rem)` } },
      h("strong", {}, point.title, point.open && " · still open"),
      this.#readings(point).map((each) =>
        h("p", {}, swatch(each), each.label, h("b", {}, each.text)),
      ),
    );
  }
}

customElements.define("time-chart", TimeChart);
