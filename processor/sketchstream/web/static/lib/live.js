// The connection to /api/live, which sends the cluster's status as events arrive.

import { get } from "./api.js";

// The server speaks every 2 s even when idle.
const SILENCE_MS = 7000;
const RETRY_MS = 1500;

/** `state` is connecting, live, stale, disconnected or locked. `status` is the last one heard. */
export const live = { state: "connecting", status: null, heardAt: null };

let source = null;
let timer = null;
let notify = null;

export function startLive(onChange) {
  notify = onChange;
  // A hidden tab asks for nothing, and frees one of the browser's few connections to the server.
  document.addEventListener("visibilitychange", () => (document.hidden ? hangUp() : connect()));
  connect();
}

export function connect() {
  hangUp();
  source = new EventSource("api/live");
  source.onmessage = ({ data }) => {
    Object.assign(live, { status: JSON.parse(data), heardAt: Date.now() });
    awaitNext();
    become("live");
  };
  source.onerror = recover;
  awaitNext();
}

function hangUp() {
  source?.close();
  clearTimeout(timer);
}

function awaitNext() {
  clearTimeout(timer);
  timer = setTimeout(() => {
    if (live.state !== "disconnected") become(live.status ? "stale" : "disconnected");
    connect();
  }, SILENCE_MS);
}

async function recover() {
  hangUp();
  // An EventSource does not say why it failed.
  const refusal = await get("status").catch((error) => error);
  become(refusal.status === 401 ? "locked" : "disconnected");
  if (live.state !== "locked") timer = setTimeout(connect, RETRY_MS);
}

function become(state) {
  live.state = state;
  notify();
}
