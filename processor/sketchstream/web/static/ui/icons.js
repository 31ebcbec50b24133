// Line icons on a 24-unit grid.

import { svg } from "../lib/dom.js";

const circle = (x, y, r) => `M${x - r} ${y}a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;

const PATHS = {
  viewers: `${circle(9, 8, 3.5)}M2.5 20c.5-4 3-6 6.5-6s6 2 6.5 6M16 4.8a3.5 3.5 0 0 1 0 6.4M18.5 14.8c1.7 1 2.7 2.7 3 5.2`,
  network: "M12 3l7.5 3v5.5c0 4.5-3 8-7.5 9.5c-4.5-1.5-7.5-5-7.5-9.5V6zM12 8v4.5M12 15.7v.1",
  crawl: `${circle(6, 6, 2.5)}${circle(18, 9, 2.5)}${circle(10, 18.5, 2.5)}M8.5 6.6l7 1.8M6.8 8.5l2.4 7.5M16.3 11l-4.6 5.5`,
  health: "M2.5 12.5h4l3-7.5l5 14l3-6.5h4",
  download: "M12 4v11M7.5 11l4.5 4.5l4.5-4.5M5 20h14",
  theme: `${circle(12, 12, 8.5)}M12 3.5v17M12 9l4.5-4M12 14l7.5-6M12 19l8.4-7`,
  leave: "M10 4H5v16h5M10 12h10M16 8l4 4l-4 4",
  external: "M14 4h6v6M20 4l-9 9M18 14v6H4V6h6",
  previous: "M14.5 6l-6 6l6 6",
  next: "M9.5 6l6 6l-6 6",
  close: "M6 6l12 12M18 6L6 18",
  info: `${circle(12, 12, 9)}M12 11v5.5M12 7.7v.1`,
};

export function icon(name) {
  const attributes = { class: "icon", viewBox: "0 0 24 24", "aria-hidden": "true" };
  return svg("svg", attributes, svg("path", { d: PATHS[name] }));
}
