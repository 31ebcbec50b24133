// Small pieces of content that every view uses.

import { h } from "../lib/dom.js";
import { icon } from "./icons.js";

export function heading(title, note, ...controls) {
  const text = h("div", {}, h("h1", { tabindex: -1 }, title), h("p", {}, note));
  return h("div", { class: "heading" }, text, controls);
}

export const empty = (title, ...advice) =>
  h("div", { class: "empty" }, h("strong", {}, title), h("p", {}, advice));

export function stat(label, value, note, tone = "") {
  return h(
    "dl",
    { class: `stat ${tone}` },
    h("dt", {}, label),
    h("dd", { class: "value" }, value),
    h("dd", { class: "note" }, note),
  );
}

/** Pairs of a label and a value. A pair that is false is left out. */
export function facts(...pairs) {
  const fact = ([label, value]) => h("div", {}, h("dt", {}, label), h("dd", {}, value));
  return h("dl", { class: "facts" }, pairs.filter(Boolean).map(fact));
}

export const badge = (tone, text) => h("span", { class: `badge ${tone}` }, text);

export const chips = (texts) =>
  h(
    "div",
    { class: "chips" },
    texts.map((t) => h("code", {}, t)),
  );

export const columns = (...cards) => h("div", { class: "columns" }, cards);

export const padded = (...content) => h("div", { class: "padded" }, content);

export function notice(tone, title, ...text) {
  const words = h("p", {}, h("strong", {}, title), " ", text);
  return h("div", { class: `notice ${tone}`, "data-key": title }, icon("info"), words);
}

/** One line of a user's text, cut to fit, and a link if `href` is given. */
export const clipped = (text, href = null) =>
  h(href ? "a" : "span", { class: "clipped", href, title: text }, h("bdi", {}, text));

/** A link out to a crawled page. Any scheme but the web's gets none: it could run a script. */
export function visit(url) {
  if (!/^https?:\/\//i.test(url)) return null;
  const attributes = { class: "button", href: url, target: "_blank", rel: "noreferrer" };
  return h("a", attributes, icon("external"), "Open");
}

export const backLink = (text, href) => h("a", { class: "link", href }, icon("previous"), text);
