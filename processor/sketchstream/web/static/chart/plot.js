// The marks of a time chart, as SVG.

import { svg } from "../lib/dom.js";
import { logScale, timeScale, valueScale } from "./scales.js";

const MARGIN = { top: 10, right: 14, bottom: 26, left: 42 };

export function layOut({ points, lines, band, logarithmic }, width, height) {
  const fields = [...lines.map((line) => line.field), ...(band ? ["high"] : [])];
  const highest = Math.max(...points.flatMap((point) => fields.map((name) => point[name] ?? 0)));
  const [left, right] = [MARGIN.left, width - MARGIN.right];
  const [top, bottom] = [MARGIN.top, height - MARGIN.bottom];
  const x = timeScale(points[0].time, points.at(-1).time, left, right);
  return {
    left,
    right,
    top,
    bottom,
    x,
    y: (logarithmic ? logScale : valueScale)(highest, bottom, top),
  };
}

export function marks(data, frame) {
  return [
    data.shaded && shade(data.shaded, frame, "shaded"),
    axes(frame),
    data.band && band(data.points, frame),
    data.lines.map((line) => trace(data.points, line, frame)),
  ];
}

export function shade([from, to], { x, left, right, top, bottom }, kind) {
  const [start, end] = [from, to].map((ms) => Math.min(Math.max(x.at(ms), left), right));
  const [width, height] = [Math.abs(end - start), bottom - top];
  return svg("rect", { class: kind, x: Math.min(start, end), y: top, width, height });
}

function axes({ x, y, left, right, bottom }) {
  const inside = (tick) => tick.at >= left && tick.at < right - 16;
  return svg(
    "g",
    { class: "axes" },
    y.ticks.map(({ at, label }) => [
      svg("line", { x1: left, x2: right, y1: at, y2: at }),
      svg("text", { x: left - 8, y: at + 4, "text-anchor": "end" }, label),
    ]),
    x.ticks
      .filter(inside)
      .map(({ at, label }) => [
        svg("line", { x1: at, x2: at, y1: bottom, y2: bottom + 4 }),
        svg("text", { x: at, y: bottom + 19, "text-anchor": "middle" }, label),
      ]),
  );
}

function corners(points, field, { x, y }) {
  return points.map((point) => `${x.at(point.time).toFixed(1)},${y.at(point[field]).toFixed(1)}`);
}

function band(points, frame) {
  const outline = [...corners(points, "high", frame), ...corners(points, "low", frame).reverse()];
  return svg("polygon", { class: "band", points: outline.join(" ") });
}

/** A window that is still filling is reached by a dotted line, so that it is not read as a fall. */
function trace(all, { field, colour, dashed, filled }, frame) {
  const points = all.filter((point) => typeof point[field] === "number");
  if (!points.length) return null;
  const path = corners(points, field, frame);
  const open = points.at(-1).open;
  const floor = [points.at(-1), points[0]].map(({ time }) => `${frame.x.at(time)},${frame.bottom}`);
  return svg(
    "g",
    { class: colour, "data-key": field },
    filled && svg("polygon", { class: "area", points: [...path, ...floor].join(" ") }),
    svg("polyline", {
      class: dashed ? "line dashed" : "line",
      points: (open ? path.slice(0, -1) : path).join(" "),
    }),
    open && svg("polyline", { class: "line open", points: path.slice(-2).join(" ") }),
    (open || points.length === 1) && dot(points.at(-1), field, frame),
  );
}

function dot(point, field, { x, y }) {
  return svg("circle", { class: "dot", cx: x.at(point.time), cy: y.at(point[field]), r: 3.5 });
}

export function crosshair(point, lines, frame) {
  const at = frame.x.at(point.time);
  return svg(
    "g",
    { "data-key": "crosshair" },
    svg("line", { class: "crosshair", x1: at, x2: at, y1: frame.top, y2: frame.bottom }),
    lines
      .filter(({ field }) => typeof point[field] === "number")
      .map(({ field, colour }) => svg("g", { class: colour }, dot(point, field, frame))),
  );
}
