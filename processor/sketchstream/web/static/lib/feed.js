// Keeps one part of the page up to date, without asking more of the server than it can spare.

const LONGEST_REST_MS = 10_000;

export class Feed {
  #options;
  #request = 0;
  #busy = false;
  #wanted = false;
  #timer = null;

  /**
   * `fail(error, outdated)` is told whether what is on show belongs to an earlier address. A query
   * runs on a worker's event loop: resting `restFactor` times its duration bounds its share.
   */
  constructor({ load, show, fail, everyMs = 1000, restFactor = 5 }) {
    this.#options = { load, show, fail, everyMs, restFactor };
  }

  /** The data may have changed: load it now, or when the present rest is over. */
  poke() {
    if (this.#busy) this.#wanted = true;
    else this.#run(false);
  }

  /** The address changed: load at once, and drop any answer that is on its way. */
  restart() {
    this.stop();
    this.#run(true);
  }

  stop() {
    this.#request += 1;
    clearTimeout(this.#timer);
  }

  async #run(outdated) {
    const { load, show, fail, everyMs, restFactor } = this.#options;
    const request = ++this.#request;
    const started = performance.now();
    this.#busy = true;
    this.#wanted = false;
    const [outcome] = await Promise.allSettled([load()]);
    if (request !== this.#request) return;
    const restMs = Math.min(restFactor * (performance.now() - started), LONGEST_REST_MS);
    this.#timer = setTimeout(() => this.#wake(), Math.max(restMs, everyMs));
    if (outcome.status === "fulfilled") show(outcome.value);
    else fail(outcome.reason, outdated);
  }

  #wake() {
    this.#busy = false;
    if (this.#wanted) this.#run(false);
  }
}
