// One unit: each characteristic against its age, the crossing, the readings and the notes.

import { chart, faint, palette, plain } from "../charts.js";
import * as commands from "../commands.js";
import { h } from "../dom.js";
import { measured, minute, NONE, number, short, words } from "../format.js";
import { crossing, fact, heading, isLive, lifeScale, panel, pill, range, simulated, table } from "../parts.js";
import { app, use, useRun } from "../state.js";
import { trail } from "./records.js";

const FIRST_ROWS = 15;
const isValid = (reading) => !reading.void && ["ok", "over"].includes(reading.quality);
const sameMeasurement = (a, b) => a.inspection === b.inspection && a.characteristic === b.characteristic;
const canCorrect = (reading, readings) =>
  isValid(reading) ||
  (reading.quality !== "superseded" && !readings.some((other) => isValid(other) && sameMeasurement(other, reading)));
const covers = (name, characteristic) => [name, `${name}_extend`, `${name}_retract`].includes(characteristic);
const showThreshold = ({ operator, limit, symbol }) =>
  operator.replace("<=", "≤").replace(">=", "≥") + (limit == null ? "" : ` ${number(limit)} ${symbol}`);

function characteristic(name, thresholds, readings, unit, forecast, life) {
  const colours = palette();
  const own = readings.filter((reading) => covers(name, reading.characteristic) && reading.value != null);
  const parts = [...new Set(own.map((reading) => reading.characteristic))];
  const symbol = (own[0] ?? thresholds[0])?.symbol ?? "";
  const isResult = typeof own[0]?.value === "string";
  const partName = (part) => words(part.slice(name.length + 1) || part);
  const ownLimits = (part) =>
    own
      .find((reading) => reading.characteristic === part)
      .limits.map((limit) => ({
        limit,
        label: parts.length > 1 ? `own limit, ${partName(part).toLowerCase()}` : "own limit",
      }));
  const limits = [...thresholds.filter(({ limit }) => limit != null), ...parts.flatMap(ownLimits)];
  const points = (some) => ({
    x: some.map((reading) => life.of(reading.age)),
    y: some.map((reading) => reading.value),
    hovertemplate: `${isResult ? "%{y}" : "%{y:.4~g}"} ${plain(symbol)} at %{x:,.6~r} ${life.unit}<extra></extra>`,
  });
  const data = [
    ...parts.map((part, n) => ({
      ...points(own.filter((reading) => reading.characteristic === part && isValid(reading))),
      name: plain(partName(part)),
      mode: "lines+markers",
      marker: { ...colours.series(n), size: 6 },
      line: { width: 1.5 },
    })),
    {
      ...points(own.filter((reading) => reading.good === false)),
      name: "Past the threshold",
      mode: "markers",
      marker: { symbol: "x", size: 12, color: colours.failed },
    },
    {
      ...points(own.filter((reading) => !isValid(reading))),
      name: "Not counted",
      mode: "markers",
      marker: { symbol: "circle-open", size: 8, color: colours.soft },
    },
  ];
  const span = (x0, x1, colour, dash) => ({
    type: "rect",
    xref: "x",
    yref: "paper",
    x0,
    x1,
    y0: 0,
    y1: 1,
    layer: "below",
    fillcolor: faint(colour, 0.12),
    line: { width: 1, color: faint(colour, 0.6), dash },
  });
  const label = (text, x, color) => ({
    text,
    xref: "x",
    yref: "paper",
    x,
    y: 0,
    xanchor: "right",
    yanchor: "bottom",
    showarrow: false,
    font: { color },
  });
  const shapes = limits.map(({ limit }) => ({
    type: "line",
    xref: "paper",
    x0: 0,
    x1: 1,
    y0: limit,
    y1: limit,
    line: { color: colours.bad, width: 1.5, dash: "dash" },
  }));
  const annotations = limits.map(({ limit, label }, n) => ({
    text: plain(`${label ?? "threshold"} ${number(limit)} ${symbol}`),
    xref: "paper",
    x: n % 2 && label ? 0.5 : 0, // two limits of a unit may lie close together
    y: limit,
    xanchor: "left",
    yanchor: "bottom",
    showarrow: false,
    font: { color: colours.bad },
  }));
  let end = Math.max(life.of(unit.age), ...own.map((reading) => life.of(reading.age)));
  if (unit.state === "failed") {
    shapes.push(span(life.of(unit.last_good), life.of(unit.first_failed), colours.failed, "solid"));
    annotations.push(label("crossing", life.of(unit.last_good), colours.failed));
  } else if (forecast && covers(name, forecast.characteristic)) {
    end = Math.max(end, life.scale(Math.min(forecast.upper ?? Infinity, 1.5 * forecast.estimate)));
    shapes.push(
      span(
        life.scale(forecast.lower),
        Math.min(life.scale(forecast.upper ?? Infinity), end * 1.04),
        colours.soft,
        "dot",
      ),
    );
    annotations.push(label("forecast", life.scale(forecast.lower), colours.soft));
  }
  const values = [0, ...limits.map(({ limit }) => limit), ...own.map((reading) => reading.value)];
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const layout = {
    xaxis: { title: life.title, range: [-0.02 * (end || 1), 1.04 * (end || 1)] },
    yaxis: isResult
      ? { type: "category", categoryarray: ["fail", "pass"], range: [-0.4, 1.4] }
      : { title: symbol, range: [low - 0.03 * (high - low), high + 0.14 * (high - low)] },
    shapes,
    annotations,
    showlegend: true,
  };
  return panel(
    words(name),
    h("small", thresholds.length ? `good if ${thresholds.map(showThreshold).join(" and ")}` : "recorded, not judged"),
    own.length
      ? chart(
          `${words(name)} against ${life.title.toLowerCase()}${thresholds.length ? ", with its threshold" : ""}`,
          data,
          layout,
        )
      : h("p.empty", "Not measured yet."),
  );
}

function verdict(reading) {
  if (reading.void) return "void";
  if (reading.good === false) return h("b.past", "✕ past the threshold");
  return reading.good
    ? "good"
    : ({ ok: "not judged", superseded: "not counted", over: "over range" }[reading.quality] ?? reading.quality);
}

export function unit(id) {
  let all = false;
  const showAll = () => {
    all = true;
    app.draw();
  };
  return () => {
    const readings = use("readings", `readings?unit=${id}`);
    const given = use("commands", `commands?unit=${id}`, { every: 3 }) ?? [];
    const runId = use("unit", `units/${id}`, { every: Infinity })?.run;
    const run = runId && useRun(runId);
    if (!run || !readings) return null;
    const place = run.units.findIndex((each) => each.id === id);
    const unit = run.units[place];
    const life = lifeScale(run.life_kind);
    const forecast = unit.state === "running" && isLive(run) && unit.forecast;
    const neighbour = (other, label, text) =>
      other &&
      h("a.button.quiet", { key: label, href: `#/units/${other.id}`, "aria-label": label, title: other.name }, text);
    const limits = Map.groupBy(run.thresholds, (threshold) => threshold.name);
    for (const { characteristic } of readings) {
      if (![...limits.keys()].some((name) => covers(name, characteristic))) limits.set(characteristic, []);
    }
    const columns = [
      ["Characteristic", (reading) => words(reading.characteristic), "lead"],
      [
        "Value",
        (reading) =>
          h(
            reading.void ? "s" : "b",
            reading.value == null ? NONE : `${reading.quality === "over" ? "> " : ""}${measured(reading)}`,
          ),
        "number",
      ],
      [life.title, (reading) => life.show(reading.age), "number"],
      ["Time", (reading) => minute(reading.at), "time"],
      ["Result", (reading) => [verdict(reading), reading.note && h("small", ` ${reading.note}`)]],
      [
        "",
        (reading) =>
          commands.readingButtons(reading, { counts: isValid(reading), correctable: canCorrect(reading, readings) }),
        "number",
      ],
    ];
    return [
      heading(
        [
          ["#/", "Lab"],
          [`#/campaigns/${run.campaign_id}`, run.campaign],
          [`#/runs/${run.id}`, `${run.group} on ${run.rig}`],
        ],
        unit.name,
        [pill(unit.state), simulated(run)],
        [
          neighbour(run.units[place - 1], "Previous unit", "◂"),
          neighbour(run.units[place + 1], "Next unit", "▸"),
          commands.unitButtons(unit, run),
        ],
      ),
      h(
        "dl.facts.panel.large",
        fact("Station", unit.station),
        fact("Age", life.show(unit.age), life.unit),
        unit.state === "failed"
          ? fact("Crossing", crossing(unit, life), life.unit)
          : fact("Last good", life.show(unit.last_good), life.unit),
        unit.crossed.length > 0 && fact("Crossed", unit.crossed.map(words).join(", ")),
        unit.mode && fact("Failure mode", unit.mode),
        unit.reason && fact("Reason", unit.reason),
        forecast &&
          fact(
            "Forecast crossing",
            `about ${short(life.scale(forecast.estimate))}`,
            `${range(forecast, (age) => short(life.scale(age)))} ${life.unit}, by ${words(forecast.characteristic).toLowerCase()}; never counted as a failure`,
          ),
      ),
      h(
        "div.columns.thirds",
        [...limits].map(([name, own]) => characteristic(name, own, readings, unit, forecast, life)),
      ),
      h(
        "div.columns.uneven",
        panel(
          "Readings",
          !all &&
            readings.length > FIRST_ROWS &&
            h("button.quiet.small", { onclick: showAll }, `Show all ${readings.length}`),
          table(columns, readings.slice(all ? 0 : -FIRST_ROWS).toReversed(), "No readings yet."),
        ),
        panel("Notes and corrections", null, trail(given)),
      ),
    ];
  };
}
