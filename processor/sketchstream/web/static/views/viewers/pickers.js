// Choosing the metric and the range of time.

import { go, linkTo, parameter } from "../../lib/address.js";
import { h } from "../../lib/dom.js";
import { fromField, iso, toField, zone } from "../../lib/time.js";
import { form, segments, submit } from "../../ui/controls.js";
import { FIRST_PAGES, RANGES, kept } from "./scope.js";

export function pickers(page, scope) {
  return page.painted(h("div", { class: "toolbar" }), () => [
    scope.isWhole && scope.metrics.length > 1 && metricPicker(scope),
    scope.metric && !scope.isTimeless && rangePicker(scope),
  ]);
}

function metricPicker({ metrics, metric }) {
  const onchange = ({ target }) => {
    location.hash = linkTo("viewers", { ...kept(), metric: target.value });
  };
  const option = ({ name }) => h("option", { selected: name === metric?.name }, name);
  return h("select", { "aria-label": "Metric", onchange }, metrics.map(option));
}

function rangePicker(scope) {
  const choice = (label, range) => [
    label,
    { ...FIRST_PAGES, range, from: null, to: null },
    scope.range === range,
  ];
  return segments("Range", [
    ...Object.keys(RANGES).map((range) => choice(range, range)),
    choice("All", "all"),
    ["Custom", { range: null, ...scope.bounded }, scope.range === "custom"],
  ]);
}

export function zoomTo(from, to) {
  go({ ...FIRST_PAGES, range: null, from: iso(from), to: iso(to) });
}

/** Shown while the address has a range of its own. */
export function rangeForm(page) {
  const fields = ["from", "to"].map((name) =>
    h("input", { type: "datetime-local", name, required: true }),
  );
  const element = form(
    "toolbar range-form",
    () => zoomTo(...fields.map((field) => fromField(field.value))),
    h("label", {}, `From (${zone()})`, fields[0]),
    h("label", {}, "To", fields[1]),
    submit("Apply"),
  );
  page.follow(() => {
    const times = fields.map((field) => Date.parse(parameter(field.name)));
    element.hidden = times.every(Number.isNaN);
    times.forEach((ms, index) => (fields[index].value = Number.isNaN(ms) ? "" : toField(ms)));
  });
  return element;
}
