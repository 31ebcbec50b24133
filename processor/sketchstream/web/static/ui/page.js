// The moving parts of the view on show, and what makes each of them move.

import { h, patch } from "../lib/dom.js";
import { Feed } from "../lib/feed.js";
import { clockSeconds, now } from "../lib/time.js";
import { empty } from "./blocks.js";

export class Page {
  #feeds = [];
  #painters = [];
  #followers = [];

  /** Redraw an element's children when the address, the status or a card's data changes. */
  painted(element, render) {
    this.#painters.push(() => patch(element, render()));
    return element;
  }

  /** Call back when the address changes. Fields are set only then, so typing is never undone. */
  follow(callback) {
    this.#followers.push(callback);
  }

  /**
   * A card whose body `render` draws from what `load` brings, and keeps up to date. `actions` are
   * redrawn; `tools` hold fields, and are left alone.
   */
  card({ title, note, actions, tools, ...source }) {
    const heading = this.painted(h("div", {}), () => [
      h("h2", {}, valueOf(title)),
      note && h("p", {}, valueOf(note)),
    ]);
    const toolbar = actions && this.painted(h("div", { class: "toolbar" }), actions);
    const header = h("header", {}, heading, tools, toolbar);
    const body = h("div", { class: "card-body" });
    return this.#fed(h("section", { class: "card" }, header), body, source);
  }

  /** A row of headline figures. */
  stats(source) {
    return this.#fed(
      h("section", { "aria-label": "Summary" }),
      h("div", { class: "stats" }),
      source,
    );
  }

  /** Any number of cards that one `load` feeds. */
  cards(label, source) {
    return this.#fed(h("section", { "aria-label": label }), h("div", { class: "cards" }), source);
  }

  #fed(frame, body, { render, ...source }) {
    const staleNote = h("p", { class: "stale-note" });
    let loadedAt = null;
    const settle = (note) => {
      frame.removeAttribute("aria-busy");
      frame.classList.toggle("stale", note !== null);
      patch(staleNote, note);
    };
    const show = (data) => {
      loadedAt = now();
      const asOf = staleSince(data);
      settle(asOf && `From a standby copy, as of ${clockSeconds(asOf)}`);
      patch(body, render(data));
      this.#paint();
    };
    const fail = (error, outdated) => {
      if (outdated || !error.passing) loadedAt = null;
      settle(loadedAt && `Not updated since ${clockSeconds(loadedAt)}: ${error.message}`);
      if (!loadedAt) patch(body, failure(error));
    };
    this.follow(() => frame.setAttribute("aria-busy", "true"));
    this.#feeds.push(new Feed({ ...source, show, fail }));
    body.append(h("div", { class: "loading" }));
    frame.append(staleNote, body);
    return frame;
  }

  #paint() {
    for (const paint of this.#painters) paint();
  }

  addressChanged() {
    for (const callback of this.#followers) callback();
    this.#paint();
    for (const feed of this.#feeds) feed.restart();
  }

  statusChanged() {
    this.#paint();
    for (const feed of this.#feeds) feed.poke();
  }

  close() {
    for (const feed of this.#feeds) feed.stop();
  }
}

/** The time of a stale answer, where a card's data is one or holds some. */
function staleSince(data) {
  const answers = [data, ...Object.values(data ?? {})];
  return answers.find((answer) => answer?.stale === true)?.as_of ?? null;
}

const valueOf = (value) => (typeof value === "function" ? value() : value);

export function failure(error) {
  if (error.passing) return empty("Unavailable for now", `Trying again: ${error.message}`);
  return empty(error.status === 404 ? "Not found" : "This cannot be shown", error.message);
}
