// Pieces that several views share.

import * as commands from "./commands.js";
import { notice } from "./dialog.js";
import { h, icon } from "./dom.js";
import { duration, hours, minute, NONE, number, plural, readout, sentence, short, whole, words } from "./format.js";
import { app } from "./state.js";

// The tone, the icon and, unless it is just the name, the label of each state.
const STATES = {
  cycling: ["good", "play"],
  dwelling: ["good", "play"],
  running: ["good", "ring", "On test"],
  active: ["good", "play"],
  settling: ["busy", "wave"],
  inspecting: ["busy", "search"],
  finishing: ["busy", "stop"],
  waiting: ["wait", "person"],
  paused: ["wait", "pause"],
  held: ["wait", "warn"],
  safe: ["bad", "stop", "Safety stop"],
  stale: ["bad", "unplugged", "Not watched"],
  hand: ["busy", "person", "In hand"],
  abandoned: ["bad", "unplugged", "Not confirmed safe"],
  queued: ["calm", "clock"],
  idle: ["calm", "ring"],
  completed: ["calm", "check"],
  survived: ["calm", "check"],
  aborted: ["calm", "stop"],
  suspended: ["calm", "dash"],
  failed: ["failed", "cross"],
};
const look = (state) => STATES[state] ?? STATES.idle;
export const tone = (state) => look(state)[0];
export const pill = (state) =>
  h("span.pill", { class: tone(state) }, icon(look(state)[1]), look(state)[2] ?? words(state));

export const hasEnded = (run) => run.status === "completed" || run.status === "aborted";

export function stateOf(run) {
  if (!run) return "idle";
  if (hasEnded(run)) return run.status;
  return run.stale ? "stale" : (run.live?.activity ?? "queued");
}

/** A rig with no run is idle, unless an operator has it in hand. */
export function rigState(rig, run) {
  if (run || !rig.hand) return stateOf(run);
  return rig.hand.stale ? "abandoned" : "hand";
}

export const isLive = (run) => Boolean(run.live) && !run.stale && !hasEnded(run);
export const simulated = (subject) => subject.simulated && h("span.tag", "Simulated");

/** A HALT that left out phases is not just "completed". */
export function shortfall({ findings }) {
  const skipped = findings?.phases.filter((phase) => phase.how === "skipped").length;
  return skipped > 0 && h("span.tag.bad", `${skipped} of ${plural(findings.phases.length, "phase")} skipped`);
}

/** Life is counted in cycles, or in seconds that are shown as hours. */
export function lifeScale(kind) {
  const cycles = kind === "cycles";
  const scale = (value) => (value == null ? null : value / (cycles ? 1 : 3600));
  const of = (age) => scale(cycles ? age?.cycles : age?.seconds);
  return {
    unit: cycles ? "cycles" : "h",
    title: cycles ? "Cycles" : "Hours",
    scale,
    of,
    show: (age) => (cycles ? whole(of(age)) : hours(of(age))),
  };
}

export const panel = (title, tools, ...content) =>
  h(
    "section.panel",
    { key: title, "aria-label": title },
    h("header.row", h("h2", title), tools && h("div.row.push", tools)),
    content,
  );

export const fact = (label, value, more) => h("div.fact", h("dt", label), h("dd", value), more && h("dd.more", more));

export const heading = (trail, title, badges, tools) =>
  h(
    "header.heading",
    h(
      "div",
      trail &&
        h(
          "p.trail",
          trail.map(([href, text]) => [h("a", { href }, text), " / "]),
        ),
      h("div.row", h("h1", title), badges),
    ),
    h("div.row.push", tools),
  );

/** Columns are [title, cell(row), class]. On a phone each row becomes a block. */
export function table(columns, rows, empty) {
  if (!rows.length) return h("p.empty", empty);
  return h(
    "div.scroll",
    { tabindex: 0 },
    h(
      "table",
      h(
        "thead",
        h(
          "tr",
          columns.map(([title, , kind]) =>
            h("th", { class: kind, scope: "col" }, title || h("span.hidden", "Actions")),
          ),
        ),
      ),
      h(
        "tbody",
        rows.map((row) =>
          h(
            "tr",
            { key: row.id },
            columns.map(([title, cell, kind]) => h("td", { class: kind, "data-label": title }, cell(row))),
          ),
        ),
      ),
    ),
  );
}

function stress([name, { actual, set_point, tolerance, unit, in_band, by_hand, stated }], run) {
  if (stated) {
    const shown = in_band && isLive(run) ? [number(set_point), h("span", unit)] : "–";
    return plainReadout(name, shown, in_band && isLive(run) ? "as stated, not measured" : "not measured");
  }
  const aiming = set_point != null && isLive(run) && run.live.activity !== "safe";
  const off = aiming && actual != null && !in_band;
  // The scale spans three tolerances either way; the band is its middle third.
  const place = Math.max(0, Math.min(100, 50 + ((actual - set_point) / tolerance) * (50 / 3)));
  let mood = "";
  if (actual == null && isLive(run)) mood = "bad";
  else if (off) mood = run.live.activity === "held" ? "wait" : "busy";
  const otherwise = isLive(run) ? "no set point" : "last reading";
  return h(
    "div.readout",
    { key: name, class: mood },
    h("dt", words(name)),
    h("dd.value", readout(actual, tolerance), h("span", unit)),
    h("dd.scale", { "aria-hidden": "true" }, aiming && actual != null && h("i", { style: { left: `${place}%` } })),
    h(
      "dd.set",
      aiming ? `${by_hand ? "by hand" : "set"} ${number(set_point)} ± ${number(tolerance)}` : otherwise,
      off && h("b", actual > set_point ? "▲ high" : "▼ low"),
      mood === "bad" && h("b", "no reading"),
    ),
  );
}

/** A readout that has no band to show. */
const plainReadout = (name, value, remark, mood = "") =>
  h(
    "div.readout",
    { key: name, class: mood },
    h("dt", words(name)),
    h("dd.value", value),
    h("dd.scale", { "aria-hidden": "true", style: { visibility: "hidden" } }),
    h("dd.set", remark),
  );

function logged([name, { actual, unit, within_limits }], run) {
  if (actual == null) return plainReadout(name, "–", ["logged", h("b", "no reading")], isLive(run) ? "wait" : "");
  const remark = [isLive(run) ? "logged" : "last reading", !within_limits && h("b", "past its limit")];
  const value = [number(Number(actual.toPrecision(3))), h("span", unit)];
  return plainReadout(name, value, remark, within_limits ? "" : "wait");
}

export const readouts = (run) =>
  run.live &&
  !hasEnded(run) &&
  h(
    "dl.readouts",
    Object.entries(run.live.stress).map((entry) => stress(entry, run)),
    Object.entries(run.live.logged).map((entry) => logged(entry, run)),
  );

export function pips(count, needed) {
  const shown = Math.max(count, needed);
  return (
    shown <= 12 &&
    h(
      "span.pips",
      { "aria-hidden": "true" },
      Array.from({ length: shown }, (_, n) => h("i", { class: n < count && "on" })),
    )
  );
}

export function range({ lower, upper }, show) {
  if (upper == null) return `${show(lower)} or more`;
  return show(lower) === show(upper) ? show(lower) : `${show(lower)} to ${show(upper)}`;
}

export function progress(run) {
  const { live } = run;
  const life = lifeScale(run.life_kind);
  const step = live.step.slice(0, Math.max(0, live.step.lastIndexOf(":")));
  const share = live.progress == null ? null : Math.floor(live.progress * 100);
  return h(
    "div.progress",
    h(
      "p.row",
      h("span", h("b", life.show(live.age)), h("span.soft", ` ${life.unit}`)),
      share != null && !hasEnded(run) && h("small.push", step ? `${step} · ${share} %` : `${share} % of the limit`),
    ),
    share != null &&
      !hasEnded(run) &&
      h(
        "div.bar",
        { role: "progressbar", "aria-label": "Progress", "aria-valuenow": share },
        h("i", { style: { width: `${share}%` } }),
      ),
  );
}

export function outlook(run) {
  const live = isLive(run) ? run.live : {};
  const needed = run.live?.stop_failures;
  const forecast = isLive(run) && run.forecast?.estimate != null && run.forecast;
  let failures = fact("Failures", run.failures, `of ${plural(run.units.length, "unit")}`);
  if (needed && !hasEnded(run))
    failures = fact("Failures", [run.failures, h("small", ` stops at ${needed}`)], pips(run.failures, needed));
  if (run.findings) failures = fact("Failures", run.findings.failure_count, `${run.failures} destroyed`);
  if (hasEnded(run)) {
    const [day, time] = minute(run.finished_at).split(" ");
    return h("dl.facts", failures, fact("Inspections", whole(run.live.inspections)), fact("Ended", day, time));
  }
  const within = (seconds) => (seconds == null ? NONE : `in ${duration(seconds)}`);
  // A HALT ends when its units give out, so only the steps that are laid out can be told.
  const latestEnd = live.halt
    ? fact("To come", plural(live.halt.to_come, "known step"), `${duration(live.halt.dwell_to_come)} of dwell`)
    : fact("Ends", within(live.ends_in), live.ends_in != null && "at the latest");
  return h(
    "dl.facts",
    failures,
    fact(
      "Inspects",
      live.activity === "inspecting" ? "now" : within(live.next_inspection_in),
      `${whole(run.live.inspections)} done`,
    ),
    forecast
      ? fact(
          "Ends",
          `in ~${duration(forecast.estimate)}`,
          forecast.lower === forecast.upper
            ? "forecast"
            : range(forecast, (seconds) => (seconds < 1 ? "now" : duration(seconds))),
        )
      : latestEnd,
  );
}

/** The units on the rig now. A HALT mounts its batches one after another. */
export function mountedUnits(run) {
  const batch = (run.units.find((unit) => unit.state === "running") ?? run.units.at(-1)).batch;
  return run.units.filter((unit) => unit.batch === batch);
}

export function stations(count, run) {
  // A unit on test may have taken the station of one that is off it.
  const onTestLast = (a, b) => (a.state === "running") - (b.state === "running");
  const units = new Map((run ? mountedUnits(run) : []).toSorted(onTestLast).map((unit) => [unit.station, unit]));
  const life = lifeScale(run?.life_kind);
  const tiny = (age) => short(age, 2).replace(" ", "");
  const tile = (station) => {
    const unit = units.get(station);
    if (!unit) return h("li", h("span.tile.vacant", h("b", station), h("span.hidden", "empty")));
    const expected = unit.state === "running" && isLive(run) && unit.forecast && life.scale(unit.forecast.estimate);
    const at = unit.state === "failed" ? life.of(unit.first_failed) : null;
    const label = `Station ${station}: ${unit.name}, ${unit.state === "running" ? "on test" : unit.state}${expected ? `, forecast to cross at about ${short(expected)} ${life.unit}` : ""}`;
    return h(
      "li",
      h(
        "a.tile",
        { href: `#/units/${unit.id}`, class: unit.state, "aria-label": label, title: label },
        h("b", station),
        icon(look(unit.state)[1]),
        h("small", at == null ? Boolean(expected) && `~${tiny(expected)}` : tiny(at)),
      ),
    );
  };
  return h(
    "ul.stations",
    { "aria-label": "Stations" },
    Array.from({ length: Math.max(count ?? 0, ...units.keys()) }, (_, n) => tile(n + 1)),
  );
}

/** Why a run is not simply running, and the button that it waits for. */
export function attention(run) {
  const { live } = run;
  if (hasEnded(run)) return run.reason && notice("calm", sentence(run.reason));
  if (run.held_back) return notice("calm", `Waiting for its chamber: ${run.held_back}.`);
  if (run.stale) {
    const since = live ? ` for ${duration(app.overview.at - live.written_at)}` : "";
    return notice(
      "bad",
      `Nobody has watched this rig${since}${live?.activity === "interrupted" ? `: ${live.detail}` : ""}.`,
    );
  }
  if (!live)
    return notice(
      "calm",
      run.start_at > app.overview.at
        ? `Starts at ${minute(run.start_at)}.`
        : "Waiting for its rig, or for the service that owns it.",
    );
  let why = sentence(live.detail);
  const detail = live.detail.replace(/\.$/, "");
  if (live.activity === "waiting") why = `Waiting ${detail}.`;
  if (live.activity === "paused") why = `Paused${detail.startsWith("by ") ? "" : ":"} ${detail}.`;
  return [
    (["wait", "bad"].includes(tone(live.activity)) || live.needs.length > 0) &&
      notice(tone(live.activity), why, commands.awaitedButtons(run)),
    Object.entries(live.instruments).map(
      ([name, fault]) =>
        fault && !live.detail.includes(fault) && notice("bad", fault.startsWith(name) ? fault : `${name}: ${fault}`),
    ),
  ];
}

/** An alarm's message, without the advice that is meant for the command line. */
const alarmText = (alarm) =>
  alarm.message.replace(/ ((Or a|A)cknowledge with --answer|Confirm it with: labctl) .*$/s, "");

const CAUSES = { true: "Cause gone", false: "Cause still there", null: "Cause not known" };

export function openAlarms(alarms) {
  const row = (alarm) =>
    h(
      "li",
      { key: alarm.id, class: alarm.acknowledged_at == null && !alarm.cause_gone ? "bad" : "wait" },
      icon("warn"),
      h(
        "p",
        h("b", alarm.run ? h("a", { href: `#/runs/${alarm.run}` }, alarm.rig) : "Lab"),
        " ",
        alarm.cause_gone ? h("span.soft", `At ${minute(alarm.raised_at)}: ${alarmText(alarm)}`) : alarmText(alarm),
      ),
      alarm.run != null && h("span.tag", { class: alarm.cause_gone === false && "bad" }, CAUSES[alarm.cause_gone]),
      h(
        "small",
        `since ${minute(alarm.raised_at)}`,
        alarm.acknowledged_at != null && ` · acknowledged by ${alarm.acknowledged_by}`,
      ),
      (alarm.acknowledged_at == null || alarm.latched) && commands.alarmButtons(alarm),
    );
  const urgent = (alarm) => Number(alarm.acknowledged_at == null);
  return (
    alarms.length > 0 &&
    h(
      "ul.alarms",
      { "aria-label": "Open alarms" },
      alarms.toSorted((a, b) => urgent(b) - urgent(a) || b.id - a.id).map(row),
    )
  );
}

export function eventList(events, where = () => null) {
  const marks = {
    failure: "failed",
    "unit-failed": "failed",
    "unit-suspended": "suspended",
    "unit-reinstated": "running",
    answered: "waiting",
    inspection: "inspecting",
    hold: "held",
    excursion: "held",
    safe: "aborted",
    waiting: "waiting",
    completed: "completed",
    aborted: "aborted",
    interrupted: "stale",
    gap: "stale",
    instrument: "held",
  };
  const row = (event) => {
    const [mood, shape] = event.kind === "inspection" ? ["calm", "search"] : look(marks[event.kind]);
    return h(
      "li",
      { key: event.id, class: mood },
      icon(shape),
      h("time", minute(event.at)),
      h("p", where(event), event.unit ? h("a", { href: `#/units/${event.unit}` }, event.message) : event.message),
    );
  };
  return events.length
    ? h("ul.events", { tabindex: 0, "aria-label": "Events" }, events.toReversed().map(row))
    : h("p.empty", "Nothing has happened yet.");
}

export function crossing(unit, life) {
  if (unit.state === "running") return null;
  if (unit.state !== "failed") return `last good at ${life.show(unit.last_good)}`;
  const [good, failed] = [life.show(unit.last_good), life.show(unit.first_failed)];
  return good === failed ? `at ${failed}` : `${good} to ${failed}`;
}
