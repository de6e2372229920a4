// A run's telemetry against time, and its profile against age.

import { band, caption, chart, faint, palette, plain, row, stacked, upright } from "../charts.js";
import { h } from "../dom.js";
import { moment, words } from "../format.js";
import { hasEnded, lifeScale, panel } from "../parts.js";
import { app, use } from "../state.js";

const SPANS = [
  ["10 min", 600],
  ["1 h", 3600],
  ["1 d", 86400],
  ["7 d", 604800],
  ["All", null],
];
const POINTS = 700;
const MOST_STEP_LINES = 15;
const LANES = [
  ["Inspection", ["inspection"], "line-ns-open", "soft"],
  ["Step", ["step", "started", "changed"], "triangle-right", "busy"],
  ["Hold or fault", ["hold", "excursion", "instrument", "counter", "gap", "interrupted"], "triangle-up", "wait"],
  ["Failure", ["unit-failed"], "x", "failed"],
];

/** The indices of a channel, split wherever nothing was recorded: a gap must not look like a steady value. */
function stretches({ at }, longest) {
  const found = [];
  for (const [n, time] of at.entries()) {
    if (n > 0 && time - at[n - 1] <= longest) found.at(-1).push(n);
    else found.push([n]);
  }
  return found;
}

/** A line through a stretch that touches every lowest and highest reading, and invents no slope between them. */
function course({ at, min, max }, stretch) {
  const nearest = (n, other) => Math.max(min[n], Math.min(max[n], (min[other] + max[other]) / 2));
  return stretch.flatMap((n, k) => {
    const values =
      min[n] === max[n] ? [min[n]] : [nearest(n, stretch[k - 1] ?? n), min[n], max[n], nearest(n, stretch[k + 1] ?? n)];
    return values.map((value) => [at[n], value]);
  });
}

function joined(channel, longest, shape = (points) => points) {
  const all = stretches(channel, longest).flatMap((stretch) => [...shape(course(channel, stretch)), [null, null]]);
  return [all.map(([at]) => at && moment(at)), all.map(([, value]) => value)];
}

function stressTraces(name, channels, tolerance, longest, yaxis, colours) {
  const [actual, set] = [channels[name], channels[`${name}.set`]];
  const stairs = (points, offset) =>
    points.flatMap(([at, value], k) => [
      [at, value + offset],
      [points[k + 1]?.[0] ?? at, value + offset],
    ]);
  const outline = (points) => [...stairs(points, tolerance), ...stairs(points, -tolerance).reverse()];
  const [x, y] = joined(actual, longest);
  const alone = y.map((value, n) => (value != null && y[n - 1] == null && y[n + 1] == null ? 4 : 0));
  return [
    set &&
      tolerance &&
      band(...joined(set, longest, outline), colours.good, { yaxis, fillcolor: faint(colours.good, 0.25) }),
    {
      x,
      y,
      yaxis,
      ...(alone.includes(4)
        ? { mode: "lines+markers", marker: { size: alone, line: { width: 0 } } }
        : { mode: "lines" }),
      line: { color: colours.ink, width: 1.2 },
      hovertemplate: `%{y:.4~f} ${plain(actual.symbol)}<br>%{x|%Y-%m-%d %H:%M:%S}<extra></extra>`,
      showlegend: false,
    },
  ].filter(Boolean);
}

/** UTC seconds of a local time from Plotly, which leaves off the minutes or the whole time if they are zero. */
function toSeconds(text) {
  const [day, time = "00"] = text.split(" ");
  return new Date(`${day}T${time.includes(":") ? time : `${time}:00`}`) / 1000;
}

export function traces(id) {
  let last = null; // seconds to follow; null: all
  let zoom = null; // [start, end]

  function choose(span, window = null) {
    [last, zoom] = [span, window];
    app.draw();
  }

  function onZoom(change) {
    const ends = [0, 1].map((n) => change[`xaxis.range[${n}]`]);
    if (change["xaxis.autorange"]) choose(null);
    else if (ends.every(Boolean)) choose(null, ends.map(toSeconds));
  }

  return (run, events) => {
    let query = last ? `last=${last}&` : "";
    if (zoom) query = `start=${zoom[0]}&end=${zoom[1]}&`;
    const data = use("telemetry", `runs/${id}/telemetry?${query}points=${POINTS}`, { every: hasEnded(run) ? 30 : 1 });
    const names = Object.keys(data?.channels ?? {}).filter((name) => name !== "cycles" && !name.endsWith(".set"));
    if (!names.length) return panel("Traces", null, h("p.empty", data ? "Nothing has been recorded yet." : "Loading…"));
    const order = Object.keys({ ...run.live?.stress, ...run.live?.logged });
    names.sort((a, b) => order.indexOf(a) - order.indexOf(b));
    const [start, end] = zoom ?? [last ? data.last - last : data.first, Math.max(data.last, data.first + 10)];
    const width = end - start;
    const move = (label, text, from, to) =>
      h(
        "button.quiet.small",
        { "aria-label": label, title: label, onclick: () => choose(null, [start + from * width, end + to * width]) },
        text,
      );
    const tools = [
      h(
        "div.segments",
        move("Earlier", "◂", -0.5, -0.5),
        move("Zoom out", "−", -0.5, 0.5),
        width > 10 && move("Zoom in", "+", 0.25, -0.25),
        move("Later", "▸", 0.5, 0.5),
      ),
      h(
        "div.segments",
        SPANS.map(([label, span]) =>
          h(
            "button.quiet.small",
            { "aria-pressed": String(!zoom && last === span), onclick: () => choose(span) },
            label,
          ),
        ),
      ),
    ];

    const colours = palette();
    const longest = (4 * width) / POINTS + 3 * (data.poll ?? 1) + 2;
    const inside = events.filter((event) => event.at >= start && event.at <= end);
    const steps = inside.filter((event) => event.kind === "step");
    const lanes = LANES.map(([name, kinds, symbol, colour]) => {
      const own = inside.filter((event) => kinds.includes(event.kind));
      return {
        name,
        x: own.map((event) => moment(event.at)),
        y: own.map(() => 0),
        yaxis: row(names.length),
        mode: "markers",
        cliponaxis: false,
        marker: { symbol, size: 9, color: colours[colour] },
        text: own.map((event) =>
          event.message
            .replace(/(.{50,}?) /g, "$1\n")
            .split("\n")
            .map(plain)
            .join("<br>"),
        ),
        hovertemplate: "%{text}<br>%{x|%Y-%m-%d %H:%M:%S}<extra></extra>",
      };
    });
    const layout = {
      ...stacked(
        names.map((name) => `${words(name)}, ${data.channels[name].symbol}`),
        { type: "date", range: [moment(start), moment(end)] },
        0.92,
      ),
      [`yaxis${names.length + 1}`]: { domain: [0.95, 1], visible: false, fixedrange: true, range: [-1, 1] },
      shapes: steps.length > MOST_STEP_LINES ? [] : steps.map((event) => upright(moment(event.at), colours.edge)),
      showlegend: true,
      uirevision: query || "all",
    };
    const lines = names.flatMap((name, n) =>
      stressTraces(name, data.channels, run.live?.stress[name]?.tolerance, longest, row(n), colours),
    );
    return panel(
      "Traces",
      tools,
      chart(`${names.join(" and ")} against time, with tolerance bands and events`, [...lines, ...lanes], layout, {
        height: Math.max(20, 6 + 10.5 * names.length),
        onZoom,
      }),
      h(
        "small",
        "The shaded band is the tolerance around the set point. Each point keeps its lowest and highest reading, so no spike is lost.",
      ),
    );
  };
}

export function profile(run) {
  const data = use("profile", `runs/${run.id}/profile`, { every: Infinity, version: run.live?.stop_at });
  const entries = Object.entries(data?.stress ?? {});
  if (!entries.length) return null;
  const colours = palette();
  const life = lifeScale(run.life_kind);
  const now = life.of(run.live?.age) ?? 0;
  const end =
    life.scale(data.end) ?? 1.25 * Math.max(now, 1, ...entries.map(([, course]) => life.scale(course.from.at(-1))));
  const layout = stacked(
    entries.map(([name, { symbol }]) => `${words(name)}, ${symbol}`),
    { title: life.title, range: [0, Math.max(end, now)], fixedrange: true },
  );
  const lines = entries.flatMap(([, course], n) => {
    const [x, y] = [
      [...course.from.map(life.scale), end],
      [...course.value, course.value.at(-1)],
    ];
    const done = x.filter((age) => age <= now).length;
    const [low, high] = [Math.min(...y), Math.max(...y)];
    const room = 0.25 * (high - low || Math.abs(high) || 1);
    Object.assign(
      layout[`yaxis${n ? n + 1 : ""}`],
      { range: [low - room, high + room] },
      new Set(y).size <= 4 && { tickvals: [...new Set(y)] },
    );
    const common = {
      yaxis: row(n),
      mode: "lines",
      hovertemplate: `%{y} ${plain(course.symbol)} from %{x:,.0f} ${life.unit}<extra></extra>`,
    };
    return [
      { ...common, x, y, line: { shape: "hv", color: colours.edge, width: 2 } },
      {
        ...common,
        x: [...x.slice(0, done), now],
        y: [...y.slice(0, done), y[done - 1]],
        line: { shape: "hv", color: colours.good, width: 3 },
        hoverinfo: "skip",
        hovertemplate: null,
      },
    ];
  });
  const marks = {
    shapes: [upright(now, colours.ink, "solid")],
    annotations: [caption(hasEnded(run) ? "ended" : "now", now, colours.ink)],
    margin: { t: 24, r: 20, b: 40, l: 50 },
  };
  return panel(
    "Profile",
    null,
    chart(
      `The planned stress against ${life.title.toLowerCase()}, with now marked`,
      lines,
      { ...layout, ...marks },
      { height: 5 + 8.5 * entries.length },
    ),
  );
}
