// Switches, buttons and forms.

import { go, linkWith, parameter } from "../lib/address.js";
import { downloadCsv } from "../lib/csv.js";
import { h } from "../lib/dom.js";
import { icon } from "./icons.js";

/** A row of links, each `[label, changes to the address, whether it is the present one]`. */
export function segments(label, choices) {
  const link = ([text, changes, current]) =>
    h("a", { href: linkWith(changes), "aria-current": current && "true" }, text);
  return h("div", { class: "segments", role: "group", "aria-label": label }, choices.map(link));
}

/** The value of a parameter if it is one of the `options`' keys, or else the first of them. */
export function chosen(name, options) {
  return Object.hasOwn(options, parameter(name)) ? parameter(name) : Object.keys(options)[0];
}

/** Segments for one parameter. Choosing also makes the changes in `reset`. */
export function switcher(label, name, options, reset = {}) {
  const choice = ([value, text], index) => [
    text,
    { ...reset, [name]: index ? value : null },
    value === chosen(name, options),
  ];
  return segments(label, Object.entries(options).map(choice));
}

export function iconButton(name, label, onclick) {
  const attributes = { class: "button quiet", type: "button", title: label, "aria-label": label };
  return h("button", { ...attributes, onclick }, icon(name));
}

export const submit = (label, kind = "") => h("button", { class: `button ${kind}` }, label);

export function form(kind, onSubmit, ...content) {
  const onsubmit = (event) => {
    event.preventDefault();
    onSubmit();
  };
  return h("form", { class: kind, onsubmit }, content);
}

/** A text field that sets a parameter of the address, and follows it. */
export function parameterForm(page, name, { label, action, kind = "", reset = {} }) {
  const field = h("input", {
    type: "search",
    class: "grow",
    placeholder: label,
    "aria-label": label,
  });
  let followed;
  page.follow(() => {
    if (followed !== parameter(name)) field.value = followed = parameter(name);
  });
  return form(
    `toolbar ${kind}`,
    () => go({ ...reset, [name]: field.value || null }),
    field,
    submit(action),
  );
}

/** Downloads the rows that `load` brings. A failure pops up beside the button. */
export function csvButton(name, columns, load) {
  const onclick = async ({ currentTarget: button }) => {
    button.setCustomValidity("");
    try {
      downloadCsv(name, columns, await load());
    } catch (error) {
      button.setCustomValidity(`No download: ${error.message}`);
      button.reportValidity();
    }
  };
  return h(
    "button",
    { class: "button quiet", title: "Download as CSV", onclick },
    icon("download"),
    "CSV",
  );
}
