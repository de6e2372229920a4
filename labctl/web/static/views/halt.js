// A HALT as it goes: the staircase of each phase with the steps to come, the failures, and the limits so far.

import { drawBlocks } from "../blocks.js";
import { chart, faint, palette, plain } from "../charts.js";
import { h } from "../dom.js";
import { number, sentence, words } from "../format.js";
import { hasEnded, isLive, panel } from "../parts.js";

const MOST_TO_COME = 30; // a phase with no end may have a thousand

const isAt = (stair, level) => Math.abs(stair.level - level) < 1e-6;

/** Return a phase's stairs, as the rig has laid them out. Release 0.2.0 left only the inspections. */
function stairsOf({ phase }, inspections, run) {
  const inspected = inspections.filter((each) => each.phase === phase && each.reason === "step" && each.level != null);
  const steps = (run.live?.halt?.steps ?? []).filter((step) => step.phase === phase);
  if (!steps.length) return inspected.map(({ level, at }) => ({ level, at, state: "done" }));
  const withEnd = (step) => {
    const place = step.state === "done" ? inspected.findIndex((each) => isAt(each, step.level)) : -1;
    return place < 0 ? step : { ...step, at: inspected.splice(place, 1)[0].at };
  };
  const ahead = hasEnded(run) ? [] : steps.filter(({ state }) => state === "to come");
  return [...steps.filter(({ state }) => state !== "to come").map(withEnd), ...ahead.slice(0, MOST_TO_COME)];
}

/** Return the place of the stair on which a failure was seen, or -1. */
function placeOf(failure, stairs) {
  const isOwn = (stair) => stair.state !== "to come" && isAt(stair, failure.level);
  const place = stairs.findIndex((stair) => isOwn(stair) && stair.at >= failure.at);
  return place < 0 ? stairs.findLastIndex(isOwn) : place;
}

const stairLooks = (colours) => [
  ["Done", "done", { color: colours.good, width: 2 }],
  ["Skipped", "skipped", { color: faint(colours.soft, 0.35), width: 6 }],
  ["Now", "now", { color: colours.busy, width: 6 }],
  ["To come", "to come", { color: colours.soft, width: 1.5, dash: "dot" }],
];

const failureLooks = (colours) => [
  ["Failed", (each) => each.recovered !== false && !each.intermittent, "circle-open", colours.wait],
  ["Intermittent", (each) => each.recovered !== false && each.intermittent, "diamond-open", colours.wait],
  ["No recovery", (each) => each.recovered === false, "x", colours.failed],
];

function traces(phase, stairs, failures, unit, colours) {
  const lines = stairLooks(colours).map(([name, state, line]) => {
    const own = (k, points) => (stairs[k].state === state ? points : [null]);
    if (!stairs.some((stair) => stair.state === state)) return null;
    return {
      name,
      x: stairs.flatMap((_, k) => own(k, [k + 0.5, k + 1.5])),
      y: stairs.flatMap(({ level }, k) => own(k, [level, level])),
      mode: "lines",
      line,
      hovertemplate: `${name}: %{y} ${plain(unit)}<extra></extra>`,
    };
  });
  const placed = failures
    .filter((failure) => failure.phase === phase.phase)
    .map((failure) => ({ ...failure, place: placeOf(failure, stairs) }))
    .filter(({ place }) => place >= 0);
  const along = (failure) => {
    const beside = placed.filter(({ place }) => place === failure.place);
    return failure.place + 0.5 + (beside.indexOf(failure) + 0.5) / beside.length;
  };
  const marks = failureLooks(colours).map(([name, isOne, symbol, color]) => {
    const own = placed.filter(isOne);
    return {
      name,
      x: own.map(along),
      y: own.map(({ level }) => level),
      text: own.map((failure) => plain(`${failure.unit}, ${failure.characteristic}`)),
      mode: "markers",
      marker: { symbol, color, size: 11, line: { width: symbol === "x" ? 0 : 2 } },
      cliponaxis: false,
      hovertemplate: `${name} at %{y} ${plain(unit)}: %{text}<extra></extra>`,
    };
  });
  const { rating } = phase;
  const rated = rating != null && {
    name: "Rating",
    x: [0.5, stairs.length + 0.5],
    y: [rating, rating],
    mode: "lines",
    line: { color: faint(colours.soft, 0.6), width: 1, dash: "dash" },
    hovertemplate: `Rating: %{y} ${plain(unit)}<extra></extra>`,
  };
  return [rated, ...lines, ...marks].filter((trace) => trace && trace.x.length > 0);
}

function phaseChart(phase, analysis, run, colours) {
  const stairs = stairsOf(phase, analysis.staircase, run);
  const isSwung = phase.stress === "transitions";
  const unit = isSwung ? "full cycles" : analysis.stresses[phase.stress].unit;
  const layout = {
    xaxis: {
      title: "Step",
      showgrid: false,
      fixedrange: true,
      range: [0.5, stairs.length + 0.5],
      tick0: 1,
      dtick: Math.ceil(stairs.length / 10),
      tickangle: 0,
    },
    yaxis: { title: isSwung ? "Full cycles" : `${words(phase.stress)}, ${unit}`, fixedrange: true },
  };
  const ahead = stairs.filter(({ state }) => state === "to come").map(({ level }) => number(level, 6));
  const listed = ahead.length > 6 ? [...ahead.slice(0, 6), "…"] : ahead;
  const waits = phase.how === "to come" && run.live?.halt && "Its steps follow from a limit that is still to be found.";
  const data = traces(phase, stairs, analysis.failures_seen, unit, colours);
  return h(
    "li",
    { key: phase.phase, "aria-label": phase.phase, class: phase.how === "running" && "now" },
    h(
      "p.row",
      h("b", phase.phase),
      h("span.tag", { class: phase.how === "skipped" && "bad" }, phase.how === "run" ? "Done" : words(phase.how)),
    ),
    stairs.length > 0 && chart(`The steps of ${phase.phase}, with each failure`, data, layout, { height: 13 }),
    h(
      "small",
      ahead.length ? `To come: ${listed.join(", ")} ${unit}` : sentence(phase.why) || (!stairs.length && waits),
    ),
  );
}

const KEY = [
  ["good", "━", "done"],
  ["busy", "▬", "now"],
  ["calm", "▭", "skipped"],
  ["calm", "┄", "to come"],
  ["calm", "╌", "rating"],
  ["wait", "○", "failed"],
  ["wait", "◇", "intermittent"],
  ["failed", "✕", "no recovery"],
];

/** `steering` is the buttons to show with it. */
export function staircase(analysis, run, steering) {
  const colours = palette();
  return panel(
    "Staircase",
    null,
    isLive(run) && h("p", h("b", "Now: "), run.live.step),
    steering.length > 0 && h("div.row", { role: "group", "aria-label": "Steering" }, steering),
    h(
      "ul.phases",
      analysis.phases.map((phase) => phaseChart(phase, analysis, run, colours)),
    ),
    h(
      "ul.key",
      { "aria-hidden": "true" },
      KEY.map(([mood, sign, label]) => h("li", { class: mood }, h("b", sign), ` ${label}`)),
    ),
  );
}

export const findings = ({ blocks }) => [
  panel("Failures", null, drawBlocks(blocks.failures)),
  panel("Limits and margins", null, drawBlocks(blocks.limits)),
];
