// Where values fall on a chart, and which of them the axes name.

import { compact } from "../lib/numbers.js";
import { DAY, HOUR, MINUTE, clock, clockSeconds, day } from "../lib/time.js";
import { fromWallClock, zoneOffset } from "../lib/time.js";

const TIME_STEPS = [
  ...[5, 15, 30].map((seconds) => seconds * 1000),
  ...[1, 2, 5, 10, 15, 30].map((minutes) => minutes * MINUTE),
  ...[1, 2, 3, 6, 12].map((hours) => hours * HOUR),
  ...[1, 2, 7, 14, 28, 91, 364].map((days) => days * DAY),
];
const PIXELS_PER_TIME_TICK = 72;
const VALUE_TICKS = 4;

/** From zero to a round number at or above `highest`. */
export function valueScale(highest, bottom, top) {
  const rough = Math.max(highest / VALUE_TICKS, 1);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((each) => each >= rough);
  const steps = Math.max(Math.ceil(highest / step), 1);
  const at = (value) => bottom + ((top - bottom) * value) / (steps * step);
  const ticks = Array.from({ length: steps + 1 }, (_, index) => index * step);
  return { at, ticks: ticks.map((value) => ({ at: at(value), label: compact(value) })) };
}

/** Powers of ten, for figures that a catch-up multiplies by thousands. Zero has a step of its own. */
export function logScale(highest, bottom, top) {
  const steps = Math.ceil(Math.log10(Math.max(highest, 10))) + 1;
  const at = (value) =>
    bottom + ((top - bottom) * (value < 1 ? value : Math.log10(value) + 1)) / steps;
  const ticks = [0, ...Array.from({ length: steps }, (_, power) => 10 ** power)];
  return { at, ticks: ticks.map((value) => ({ at: at(value), label: compact(value) })) };
}

export function timeScale(first, last, left, right) {
  if (first === last) return timeScale(first - MINUTE, last + MINUTE, left, right);
  const at = (ms) => left + ((right - left) * (ms - first)) / (last - first);
  const timeAt = (x) => first + ((last - first) * (x - left)) / (right - left);
  const rough = ((last - first) * PIXELS_PER_TIME_TICK) / (right - left);
  const step = TIME_STEPS.find((each) => each >= rough) ?? Math.ceil(rough / DAY) * DAY;
  const ticks = [];
  const firstTick = Math.ceil((first + zoneOffset(first)) / step) * step;
  for (let wall = firstTick; fromWallClock(wall) <= last; wall += step) {
    const ms = fromWallClock(wall);
    const name = wall % DAY === 0 ? day : step < MINUTE ? clockSeconds : clock;
    ticks.push({ at: at(ms), label: name(ms) });
  }
  return { at, timeAt, ticks };
}
