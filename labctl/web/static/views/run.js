// One run: its state and commands, traces, profile, units and events.

import * as commands from "../commands.js";
import { notice } from "../dialog.js";
import { h, icon } from "../dom.js";
import { duration, measured, minute, NONE, sentence, short, words } from "../format.js";
import {
  attention,
  crossing,
  eventList,
  fact,
  hasEnded,
  heading,
  isLive,
  lifeScale,
  openAlarms,
  outlook,
  panel,
  pill,
  progress,
  range,
  readouts,
  shortfall,
  simulated,
  stateOf,
  table,
  tone,
} from "../parts.js";
import { app, use, useRun } from "../state.js";
import { findings, staircase } from "./halt.js";
import { trail } from "./records.js";
import { profile, traces } from "./traces.js";

function units(run) {
  const life = lifeScale(run.life_kind);
  const outcome = (unit) => {
    if (unit.state !== "running" || !unit.forecast || !isLive(run)) return crossing(unit, life) ?? NONE;
    return h("i.soft", `forecast ${range(unit.forecast, (age) => short(life.scale(age)))}`);
  };
  return table(
    [
      ["Station", (unit) => unit.station, "narrow"],
      ["Unit", (unit) => h("a", { href: `#/units/${unit.id}` }, h("b", unit.name)), "lead"],
      [
        "State",
        (unit) =>
          pill(
            unit.state === "running" &&
              (!run.live || unit.batch > run.units.find((each) => each.state === "running").batch)
              ? "queued"
              : unit.state,
          ),
      ],
      [`Crossing, ${life.unit}`, outcome, "time"],
      ["Cause", (unit) => [...unit.crossed.map(words), unit.mode || unit.reason].filter(Boolean).join(", ")],
    ],
    run.units,
  );
}

/** The latest value under stress of each unit, in each characteristic that the plan monitors. */
function monitored(run) {
  const latest = isLive(run) ? run.live.monitored : [];
  const tile = (each) => {
    const unit = run.units.find(({ id }) => id === each.unit);
    const mood = (each.good === false && "bad") || (each.value == null && "wait");
    return h(
      "div.readout",
      { key: `${each.unit} ${each.characteristic}`, class: mood },
      h("dt", `${unit.name}: ${words(each.characteristic)}`),
      h("dd.value", each.value == null ? "no answer" : measured(each)),
      h("dd.set", `${duration(run.live.at - each.at)} ago`, each.good === false && h("b", "failing")),
      each.text && h("dd.set", each.text),
    );
  };
  return latest.length > 0 && h("dl.readouts.monitored", { "aria-label": "Monitored under stress" }, latest.map(tile));
}

function rules(run) {
  const { live } = run;
  const stop = [live.stop_failures && `${live.stop_failures} failures`, live.stop_at].filter(Boolean).join(" or ");
  const instrument = ([name, fault]) =>
    h(
      "li",
      { class: fault ? "bad" : "calm" },
      icon(fault ? "warn" : "check"),
      name,
      fault ? " at fault" : h("span.hidden", " answers"),
    );
  return h(
    "div.rules",
    h(
      "dl.facts",
      !hasEnded(run) && !run.halt && live.step && fact("Step", sentence(live.step)),
      stop && fact("Stop rule", stop),
      live.every && fact("Inspects every", live.every),
      run.started_at && fact("Started", minute(run.started_at)),
    ),
    isLive(run) &&
      h("ul.instruments", { "aria-label": "Instruments" }, Object.entries(live.instruments).map(instrument)),
  );
}

export function run(id) {
  const drawTraces = traces(id);
  let news;
  return () => {
    news = app.events.findLast((event) => event.run === id)?.id ?? news;
    const events = use("events", `events?run=${id}&limit=1000`, { every: 30, version: news }) ?? [];
    const given = use("commands", `commands?run=${id}&limit=50`, { every: 3 }) ?? [];
    const run = useRun(id);
    if (!run) return null;
    const state = stateOf(run);
    const waiting = given.filter((command) => !command.answer);
    const found = run.halt && use("analysis", `campaigns/${run.campaign_id}/analysis`, { every: 30, version: news });
    return [
      heading(
        [
          ["#/", "Lab"],
          [`#/campaigns/${run.campaign_id}`, run.campaign],
        ],
        `${run.group} on ${run.rig}`,
        [pill(state), shortfall(run), simulated(run)],
        commands.runButtons(run),
      ),
      openAlarms(app.overview.alarms.filter((alarm) => alarm.run === id)),
      h(
        "section.rig.wide",
        { class: `${tone(state)} ${state}`, "aria-label": "State" },
        attention(run),
        waiting.map((command) =>
          notice("busy", `“${command.kind}” by ${command.who} has not been answered by the rig yet.`),
        ),
        run.live && [
          h("div.gauges", readouts(run), h("div.lower", progress(run), outlook(run))),
          monitored(run),
          rules(run),
        ],
      ),
      found && [staircase(found, run, commands.steeringButtons(run)), findings(found)],
      run.live && drawTraces(run, events),
      run.halt
        ? panel("Units", null, units(run))
        : h("div.columns.uneven", panel("Units", null, units(run)), profile(run)),
      h(
        "div.columns.uneven",
        panel("Events", null, eventList(events.slice(-200))),
        panel("Commands and notes", null, trail(given)),
      ),
    ];
  };
}
