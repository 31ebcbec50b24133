// Who keeps coming: daily, weekly and monthly actives, and the retention grid.

import { parameter } from "../../lib/address.js";
import { h } from "../../lib/dom.js";
import { bounds, confidence, percent, whole } from "../../lib/numbers.js";
import { DAY, date } from "../../lib/time.js";
import { empty, padded } from "../../ui/blocks.js";
import { segments } from "../../ui/controls.js";
import { table } from "../../ui/table.js";

const COHORTS = { "1d": "Day", "1w": "Week", "1mo": "Month" };
const ACTIVES = { daily: "Daily", weekly: "Weekly", monthly: "Monthly" };
const EVERY_MS = 5000;

export function activesCard(page, scope) {
  let shown = null;
  return page.card({
    title: "Actives",
    note: () => shown && `In the 1, 7 and 30 days to ${date(shown.daily.from)}`,
    load: () => scope.ask("actives", () => ({ ...scope.audience, to: scope.between.to })),
    render(actives) {
      shown = actives;
      const { daily, monthly } = actives;
      const line = (label, value, note) =>
        h("div", {}, h("dt", {}, label, h("small", {}, note)), h("dd", {}, value));
      const lines = Object.entries(ACTIVES).map(([name, label]) => {
        const caveat = actives[name].complete ? "" : ", not all kept";
        return line(label, whole(actives[name].distinct), confidence(actives[name]) + caveat);
      });
      const stickiness = monthly.distinct ? percent(daily.distinct / monthly.distinct) : "–";
      return h("dl", { class: "figures" }, lines, line("Stickiness", stickiness, "Daily over monthly"));
    },
    everyMs: EVERY_MS,
  });
}

export function retentionCard(page, scope) {
  /** Unless one is chosen, the longest period of which the data has a few. */
  function cohort() {
    if (Object.hasOwn(COHORTS, parameter("cohort"))) return parameter("cohort");
    const days = (Date.parse(scope.metric?.latest) - Date.parse(scope.metric?.first)) / DAY;
    return days > 150 ? "1mo" : days > 28 ? "1w" : "1d";
  }
  const choice = ([name, label]) => [label, { cohort: name }, name === cohort()];
  const asked = () => ({ ...scope.audience, to: scope.between.to, window: cohort() });
  return page.card({
    title: "Retention",
    note: "Who came back, by period",
    actions: () => segments("Cohort", Object.entries(COHORTS).map(choice)),
    load: () => scope.ask("retention", asked),
    render: grid,
    everyMs: EVERY_MS,
  });
}

function grid({ items, window: size }) {
  const period = COHORTS[size];
  if (items.length < 2) return empty("Too early to say", `It takes a second ${period.toLowerCase()}.`);
  const returns = items.flatMap((cohort) => cohort.returns);
  const largest = Math.max(...returns.map((each) => (each.readable ? each.share : 0)));
  const later = items.slice(1).map((_, at) => [
    `+${at + 1}`,
    "heat",
    (cohort) => cohort.distinct > 0 && at < cohort.returns.length && cell(cohort.returns[at], largest),
  ]);
  const doubt = returns.some((each) => !each.readable) && "? has bounds too wide to read. ";
  return [
    table(items.slice(0, -1), (cohort) => cohort.from, [
      [period, "", (cohort) => date(cohort.from)],
      ["Distinct", "number", (cohort) => whole(cohort.distinct)],
      ...later,
    ]),
    padded(h("p", { class: "secondary footnote" }, doubt, "Each row’s last period may not be over.")),
  ];
}

function cell(returned, largest) {
  const title = `${whole(returned.distinct)} came back; 95% bounds ${bounds(returned)}`;
  if (!returned.readable) return h("span", { class: "secondary", title }, "?");
  const strength = Math.round((36 * returned.share) / (largest || 1));
  const background = `color-mix(in srgb, var(--accent) ${strength}%, transparent)`;
  return h("span", { title, style: { background } }, `${Math.round(100 * returned.share)}%`);
}
