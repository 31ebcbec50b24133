// Times in the server's configured zone, which is the one that its days follow.

import { live } from "./live.js";
import { duration } from "./numbers.js";

export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const formats = new Map();

export const zone = () => live.status?.time_zone ?? "UTC";

/** The server's clock, because the browser's may be wrong. */
export const now = () => Date.parse(live.status.time) + Date.now() - live.heardAt;

export const iso = (ms) => new Date(ms).toISOString();

/** How far the zone's clocks are ahead of UTC at an instant. */
export function zoneOffset(ms) {
  if (!formats.has(zone())) {
    const options = { timeZone: zone(), timeZoneName: "longOffset" };
    formats.set(zone(), new Intl.DateTimeFormat("en", options));
  }
  const match = formats
    .get(zone())
    .format(ms)
    .match(/GMT([+-])(\d\d):(\d\d)/);
  return match ? (match[1] === "-" ? -1 : 1) * (match[2] * HOUR + match[3] * MINUTE) : 0;
}

/** A date whose UTC fields read as the zone's clocks do. `time` is ISO 8601 or milliseconds. */
function wallClock(time) {
  const ms = new Date(time).getTime();
  return new Date(ms + zoneOffset(ms));
}

export const fromWallClock = (ms) => ms - zoneOffset(ms - zoneOffset(ms));

/** To and from the value of a `datetime-local` input. */
export const toField = (time) => wallClock(time).toISOString().slice(0, 16);
export const fromField = (text) => fromWallClock(Date.parse(`${text}Z`));

export const clock = (time) => toField(time).slice(11);

export const clockSeconds = (time) => wallClock(time).toISOString().slice(11, 19);

export function day(time) {
  const date = wallClock(time);
  return `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}`;
}

/** The year is given unless it is this one. */
export function date(time) {
  const year = wallClock(time).getUTCFullYear();
  return year === wallClock(now()).getUTCFullYear() ? day(time) : `${day(time)} ${year}`;
}

export const moment = (time) => `${date(time)}, ${clock(time)}`;

export function period(start, end) {
  return `${moment(start)} – ${date(start) === date(end) ? clock(end) : moment(end)}`;
}

export function ago(time) {
  const ms = now() - new Date(time);
  if (ms < -MINUTE || ms > 2 * DAY) return moment(time);
  if (ms < 2000) return "just now";
  return `${duration(Math.floor(ms / 1000) * 1000)} ago`;
}
