// Viewers: any metric's distinct counts, for the whole stream or for one key.

import { linkTo } from "../../lib/address.js";
import { h } from "../../lib/dom.js";
import { confidence, counted, significant, whole } from "../../lib/numbers.js";
import { moment, zone } from "../../lib/time.js";
import { backLink, columns, heading, notice, stat } from "../../ui/blocks.js";
import { topCard, trendingCard } from "./leaders.js";
import { overlapCard, returningCard } from "./overlap.js";
import { pickers, rangeForm } from "./pickers.js";
import { Scope, kept } from "./scope.js";
import { seriesCard } from "./series.js";

export function viewersView(page) {
  const scope = new Scope();
  const isKey = scope.key !== null;
  const cards = isKey ? [returningCard, overlapCard] : [topCard, trendingCard];
  const lower = columns(cards.map((card) => card(page, scope)));
  const definition = page.painted(h("span", {}), () => {
    lower.hidden = scope.metric?.key.length === 0;
    return define(scope.metric);
  });
  const back = () => backLink("All keys", linkTo("viewers", kept()));
  return [
    isKey && page.painted(h("div", {}), back),
    heading(scope.key ?? "Viewers", definition, pickers(page, scope)),
    rangeForm(page),
    page.painted(h("div", { class: "stack" }), () => caveats(scope)),
    page.stats({
      load: () => totals(scope),
      render: (counts) => summary(scope, counts),
      everyMs: 250,
      restFactor: 1,
    }),
    seriesCard(page, scope),
    lower,
  ];
}

function define(metric) {
  if (!metric) return "Distinct counts";
  const names = (fields) => h("b", {}, fields.join(", "));
  const per = metric.key.length > 0 && [" for each ", names(metric.key)];
  return ["Distinct values of ", names(metric.count), per, ` in the ${metric.stream} stream`];
}

function caveats({ metric, isOld }) {
  if (!metric) return null;
  const latest =
    isOld && `The latest event is from ${moment(metric.latest)} ${zone()}, so ranges end there.`;
  const unkeyed = `${counted(metric.unkeyed_events, "event")} count for the whole stream, but for no key.`;
  return [
    isOld && notice("neutral", "Shown at the data’s own time.", latest),
    metric.unkeyed_events > 0 && notice("warning", "The limit on keys was reached.", unkeyed),
  ];
}

function totals(scope) {
  const count = (between) => scope.ask("counts", () => ({ key: scope.key, ...between() }));
  return Promise.all([() => scope.recent, () => scope.between, () => ({})].map(count));
}

function summary(scope, [recent, ranged, ever]) {
  const estimate = (label, count) => stat(label, whole(count.distinct), confidence(count));
  const each = ranged.distinct
    ? ` · ${significant(ranged.events / ranged.distinct)} per ${scope.counted}`
    : "";
  return [
    estimate(`Distinct, ${scope.nameRecent(recent)}`, recent),
    estimate(ranged.complete ? "Distinct in range" : "Distinct in the range kept", ranged),
    stat("Events in range", whole(ranged.events), `Exact${each}`),
    estimate("Distinct, all time", ever),
  ];
}
