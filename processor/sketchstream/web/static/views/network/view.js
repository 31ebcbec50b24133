// Network: alerts, and the addresses that talk most.

import { linkTo } from "../../lib/address.js";
import { get } from "../../lib/api.js";
import { live } from "../../lib/live.js";
import { confidence, rate, whole } from "../../lib/numbers.js";
import { ago, period, zone } from "../../lib/time.js";
import { clipped, columns, empty, heading, stat } from "../../ui/blocks.js";
import { ESTIMATE, table, withBar } from "../../ui/table.js";
import { Scope } from "../viewers/scope.js";
import { alertCards } from "./alerts.js";

const ROWS = 8;

export function networkView(page) {
  const flows = new Scope("flows");
  const recent = (route, more) => flows.ask(route, () => ({ ...flows.recent, ...more }));
  // The alerts stand without the flows metric, which can be switched off.
  const recentFlows = () =>
    recent("counts").catch((error) => (error.passing ? Promise.reject(error) : null));
  return [
    heading("Network", "Scans, floods and surges, against each subject’s own baseline"),
    page.stats({
      load: () => Promise.all([get("alerts", { limit: 1 }), recentFlows()]),
      render: ([alerts, count]) => summary(alerts, count, flows),
      everyMs: 400,
    }),
    alertCards(page),
    columns(
      talkers(page, "Top sources", "destinations", () => get("sources", { limit: ROWS })),
      talkers(page, "Top targets", "flows", () => recent("top", { limit: ROWS })),
    ),
  ];
}

function summary({ firing, resolved }, count, flows) {
  const streams = Object.values(live.status.streams).filter(({ kind }) => kind === "flows");
  const perSecond = streams.reduce((sum, stream) => sum + stream.events_per_second, 0);
  const latest = streams
    .map((stream) => stream.latest)
    .filter(Boolean)
    .sort()
    .at(-1);
  return [
    stat(
      "Firing",
      whole(firing),
      firing ? "Over their thresholds" : "All quiet",
      firing ? "bad" : "",
    ),
    stat("Past alerts", whole(resolved), "Now resolved"),
    stat(
      count ? `Distinct flows, ${flows.nameRecent(count)}` : "Distinct flows",
      count ? whole(count.distinct) : "–",
      count ? confidence(count) : "The flows metric cannot say",
    ),
    stat(
      "Flows a second",
      rate(perSecond),
      latest ? `Latest flow: ${ago(latest)}` : "None read since the start",
    ),
  ];
}

function talkers(page, title, measure, load) {
  let covered = null;
  // A target is a key of the flows metric, and so has a page of its own.
  const link = (key) => linkTo("viewers", { metric: "flows", key });
  const name = ({ address, key }) => (address ? clipped(address) : clipped(key, link(key)));
  return page.card({
    title,
    note: () => `By distinct ${measure}${covered ? ` · ${covered} ${zone()}` : ""}`,
    load,
    render({ items, from, to }) {
      covered = items.length > 0 && from && period(from, to);
      if (!items.length) return empty("No recent flows", "Addresses appear here as flows arrive.");
      return table(items, (row) => row.address ?? row.key, [
        ["Address", "main", (row) => withBar(row.distinct, items[0].distinct, name(row))],
        ...ESTIMATE,
      ]);
    },
    everyMs: 2000,
  });
}
