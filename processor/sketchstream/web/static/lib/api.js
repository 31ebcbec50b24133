// Calls to the server. Paths are relative, so the dashboard also works under a proxy's prefix.

import { queryString } from "./address.js";

const TIMEOUT_MS = 15_000;

/** `status` is 0 when no answer came. */
export class ApiError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }

  /** Whether the same request may succeed later. */
  get passing() {
    return this.status === 0 || this.status >= 500;
  }
}

/** A labelled answer from a standby is better than none, and the dashboard only reads. */
const query = (route, parameters) => `${route}${queryString({ ...parameters, stale: "ok" })}`;

export const get = (route, parameters = {}) => call(query(route, parameters));

export const post = (route, body) =>
  call(query(route, {}), { method: "POST", body: JSON.stringify(body) });

export const signIn = (token) =>
  call("session", { method: "POST", headers: { Authorization: `Bearer ${token}` } });

export const signOut = () => call("session", { method: "DELETE" });

async function call(path, options) {
  let response, text;
  try {
    response = await fetch(`api/${path}`, { ...options, signal: AbortSignal.timeout(TIMEOUT_MS) });
    text = await response.text();
  } catch {
    throw new ApiError(0, "the server does not answer");
  }
  const isJson = response.headers.get("Content-Type")?.startsWith("application/json");
  const answer = isJson ? JSON.parse(text) : null;
  if (response.ok) return answer;
  throw new ApiError(response.status, answer?.error ?? `the server answered ${response.status}`);
}
