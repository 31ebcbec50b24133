// Viewers: any metric's distinct counts, for the whole stream or for one key.

import { linkTo } from "../../lib/address.js";
import { h } from "../../lib/dom.js";
import { live } from "../../lib/live.js";
import { confidence, counted, significant, whole } from "../../lib/numbers.js";
import { moment, zone } from "../../lib/time.js";
import { backLink, columns, heading, notice, stat } from "../../ui/blocks.js";
import { breakdownCards } from "./breakdowns.js";
import { growth, topCard, trendingCard } from "./leaders.js";
import { activesCard, retentionCard } from "./loyalty.js";
import { overlapCard, returningCard } from "./overlap.js";
import { pickers, rangeForm } from "./pickers.js";
import { Scope, comparison, kept } from "./scope.js";
import { seriesCard } from "./series.js";

export function viewersView(page) {
  const scope = new Scope();
  const row = (...cards) => columns(cards.map((card) => card(page, scope)));
  const keys = scope.key !== null ? row(returningCard, overlapCard) : scope.isWhole ? row(topCard, trendingCard) : topCard(page, scope);
  const loyalty = row(activesCard, retentionCard);
  loyalty.classList.add("narrow-and-wide");
  const definition = page.painted(h("span", {}), () => {
    keys.hidden = scope.metric?.key.length === 0;
    loyalty.hidden = !scope.metric?.events || scope.isTimeless;
    return define(scope.metric);
  });
  const back = () => backLink("All keys", linkTo("viewers", kept()));
  const title = scope.key ?? (scope.prefix ? `${scope.prefix}…` : "Viewers");
  const breakdowns = scope.prefix === null && breakdownCards(page, scope);
  return [
    !scope.isWhole && page.painted(h("div", {}), back),
    heading(title, definition, pickers(page, scope)),
    rangeForm(page),
    page.painted(h("div", { class: "stack" }), () => caveats(scope)),
    page.stats({
      load: () => totals(scope),
      render: (counts) => summary(scope, counts),
      everyMs: 250,
      restFactor: scope.prefix === null ? 1 : 5,
    }),
    seriesCard(page, scope),
    ...(scope.isWhole ? [keys, breakdowns] : [breakdowns, keys]),
    loyalty,
    scope.isWhole && page.painted(h("p", { class: "secondary" }), () => leftOut(scope.metric)),
  ];
}

function leftOut(metric) {
  if (!metric?.page_views) return null;
  const skipped = Object.entries(live.status.streams[metric.stream].skipped);
  const reasons = skipped.sort((a, b) => b[1] - a[1]).map(([why, n]) => `${why} ${whole(n)}`);
  return reasons.length > 0 && `Left out since the workers started: ${reasons.join(" · ")}`;
}

function define(metric) {
  if (!metric) return "Distinct counts";
  if (metric.page_views && String(metric.count) === "viewer" && !metric.filter.length) {
    return "People reading pages, without bots, assets or errors";
  }
  const names = (fields) => h("b", {}, fields.join(", "));
  const per = metric.key.length > 0 && [" for each ", names(metric.key)];
  return ["Distinct values of ", names(metric.count), per, ` in the ${metric.stream} stream`];
}

function caveats({ metric, isOld }) {
  if (!metric) return null;
  const latest =
    isOld && `The latest event is from ${moment(metric.latest)} ${zone()}, so ranges end there.`;
  const unkeyed = `${counted(metric.unkeyed_events, "event")} count for the whole stream, but for no key.`;
  const advice = live.status.streams[metric.stream].choices.find((each) => each.advice)?.advice;
  return [
    advice && notice("accent", "These are not all people.", advice),
    isOld && notice("neutral", "Shown at the data’s own time.", latest),
    metric.unkeyed_events > 0 && notice("warning", "The limit on keys was reached.", unkeyed),
  ];
}

async function totals(scope) {
  const ask = (route, between) => scope.ask(route, () => ({ ...scope.audience, ...between }));
  await scope.loaded();
  const [recent, ever, change] = await Promise.all([
    ask("counts", scope.recent),
    ask("counts", {}),
    scope.range !== "all" && ask("change", scope.between),
  ]);
  return { recent, ever, change };
}

function summary(scope, { recent, ever, change }) {
  const ranged = change ? change.current : ever;
  const each = ranged.distinct
    ? ` · ${significant(ranged.events / ranged.distinct)} per ${scope.counted}`
    : "";
  const inRange = ranged.complete ? "Distinct in range" : "Distinct in the range kept";
  return [
    latest(scope, recent),
    stat(inRange, whole(ranged.distinct), [confidence(ranged), against(change)]),
    stat("Events in range", whole(ranged.events), `Exact${each}`),
    stat("Distinct, all time", whole(ever.distinct), confidence(ever)),
  ];
}

function latest(scope, recent) {
  const span = scope.nameRecent(recent);
  if (scope.isOld || scope.counted !== "viewer" || !scope.metric.windows.includes("1m")) {
    return stat(`Distinct, ${span}`, whole(recent.distinct), confidence(recent));
  }
  const label = h("span", { class: "connection good" }, "Watching now");
  return stat(label, whole(recent.distinct), [confidence(recent), h("div", {}, `In the ${span}`)]);
}

/** Only a period that was counted whole is fair to compare with. */
function against(change) {
  if (!change || !change.previous.complete || !change.previous.distinct) return null;
  const badge = growth(change, change.current.distinct, change.previous.distinct);
  return h("div", { title: comparison(change.current, change.previous) }, badge, " on the period before");
}
