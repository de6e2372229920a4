// The lab: open alarms first, then a card for each rig.

import { h } from "../dom.js";
import { life, lifeBound, minute, plural, verdictWord, whole } from "../format.js";
import {
  attention,
  eventList,
  mountedUnits,
  openAlarms,
  outlook,
  panel,
  pill,
  pips,
  progress,
  readouts,
  rigState,
  shortfall,
  simulated,
  stateOf,
  stations,
  tone,
} from "../parts.js";
import { app } from "../state.js";

const MANY_RIGS = 12;
const ONE_ROW = 4; // the wall view has no room for the news beside more cards than this
const MOST_ALARMS = 5;

function card(rig, runs) {
  const run = runs.get(rig.run);
  const state = rigState(rig, run);
  const next = runs.get(rig.queued[0]);
  return h(
    "article.rig",
    { key: rig.name, class: `${tone(state)} ${state}`, "aria-label": rig.name },
    h(
      "header",
      h(
        "div.row",
        h("h2", run ? h("a", { href: `#/runs/${run.id}` }, rig.name) : rig.name),
        h(
          "small",
          [
            !run && rig.stations && plural(rig.stations, "station"),
            rig.chamber && `in ${rig.chamber}`,
            rig.host && `on ${rig.host}`,
          ]
            .filter(Boolean)
            .join(" "),
        ),
        h("span.push", pill(state)),
      ),
      run &&
        h(
          "p.row",
          h(
            "span",
            h("b", run.group),
            h("span.soft", " · "),
            h("a.soft", { href: `#/campaigns/${run.campaign_id}` }, run.campaign),
          ),
          h("span.push", shortfall(run), " ", simulated(run)),
        ),
    ),
    run && [readouts(run), run.live && [progress(run), outlook(run)], stations(rig.stations, run), attention(run)],
    rig.hand && h("small", `Taken by ${rig.hand.who} at ${minute(rig.hand.since)}`),
    next &&
      h(
        "small",
        "Next: ",
        h("a", { href: `#/runs/${next.id}` }, `${next.group} · ${next.campaign}`),
        next.start_at > app.overview.at && ` at ${minute(next.start_at)}`,
        rig.queued.length > 1 && `, and ${rig.queued.length - 1} more`,
      ),
  );
}

/** The rigs' cards. Those of rigs without a run are small, and come last. */
const cards = (rigs, runs) =>
  [rigs.filter((rig) => rig.run), rigs.filter((rig) => !rig.run)].map(
    (some, idle) =>
      some.length > 0 &&
      h(
        "div.rigs",
        { key: idle, class: idle ? "unused" : some.length > MANY_RIGS && "many" },
        some.map((rig) => card(rig, runs)),
      ),
  );

function tally(runs) {
  const { rigs, alarms, hosts } = app.overview;
  const shown = rigs.map((rig) => runs.get(rig.run)).filter(Boolean);
  const units = shown.filter((run) => run.status !== "queued").flatMap(mountedUnits);
  const count = (tones) => shown.filter((run) => tones.includes(tone(stateOf(run)))).length;
  const figure = (value, label, mood) => h("li", { class: value && mood }, h("b", whole(value)), label);
  const waiting = count(["wait", "bad"]) + rigs.filter((rig) => !rig.run && rig.hand?.stale).length;
  return h(
    "ul.tally",
    figure(count(["good", "busy"]), `of ${plural(rigs.length, "rig")} running`),
    figure(waiting, waiting === 1 ? "needs attention" : "need attention", "wait"),
    figure(units.filter((unit) => unit.state === "running").length, "units on test"),
    figure(units.filter((unit) => unit.state === "failed").length, "failed"),
    figure(alarms.length, alarms.length === 1 ? "open alarm" : "open alarms", "bad"),
    hosts.length > 1 &&
      h(
        "li.hosts",
        hosts.map((host) => h("span.tag", { class: !host.alive && "bad" }, host.name, host.alive ? " up" : " down")),
      ),
  );
}

function estimate({ halt, analysis, min_failures, verdict }) {
  if (halt) return h("p.soft", "HALT: limits, and no life estimate");
  if (verdict) return h("p", h("b.figure", verdictWord(verdict)), " ", h("span.soft", verdict.reason));
  if (!analysis) return h("p.soft", `No estimate before ${min_failures} failures at each level`);
  return analysis.populations.length
    ? analysis.populations.map((own) => b10Line({ ...analysis, ...own }))
    : b10Line(analysis);
}

function b10Line({ name, b10, quote, bound_kind, life_unit, supported, reason }) {
  const whose = name ? `${name}: ` : "";
  if (!(quote || b10)) return h("p.soft", `${whose}No B10`);
  const best = quote ? quote.b10 : b10.estimate;
  if (supported && quote)
    return h(
      "p",
      h("span.label", `${whose}B10 at least `),
      h("b.figure", lifeBound(quote.lower_bound, life_unit)),
      " ",
      h("span.soft", `(${bound_kind})`, best != null && ` · estimate ${life(best, life_unit)}`),
    );
  return h(
    "p",
    h("span.label", `${whose}B10 `),
    best != null && h("b.figure.doubted", life(best, life_unit)),
    " ",
    h("span.tag.wait", reason ? `Not supported: ${reason}` : "Not supported by the data"),
  );
}

const campaignLine = (campaign) =>
  h(
    "li",
    { key: campaign.id },
    h(
      "div.row",
      h("h3", h("a", { href: `#/campaigns/${campaign.id}` }, campaign.name)),
      simulated(campaign),
      h("span.push", pill(campaign.status)),
    ),
    estimate(campaign),
    !campaign.halt &&
      campaign.status === "active" &&
      h(
        "dl.facts.groups",
        app.overview.runs
          .filter((run) => run.campaign_id === campaign.id)
          .slice(0, MANY_RIGS)
          .map((run) =>
            h(
              "div.fact",
              { key: run.id },
              h("dt", run.group),
              h("dd.more", pips(run.failures, campaign.min_failures), ` ${plural(run.failures, "failure")}`),
            ),
          ),
      ),
  );

function alarmsFirst() {
  const { alarms } = app.overview;
  const shown = alarms
    .toSorted((a, b) => (a.acknowledged_at == null) - (b.acknowledged_at == null))
    .slice(-MOST_ALARMS);
  return [
    openAlarms(shown),
    alarms.length > shown.length &&
      h("a", { href: "#/alarms" }, `and ${alarms.length - shown.length} more open alarms`),
  ];
}

function news(runs) {
  const { campaigns } = app.overview;
  const where = (event) =>
    runs.has(event.run) && [h("a", { href: `#/runs/${event.run}` }, h("b", runs.get(event.run).rig)), " "];
  const none = h("p.empty", "None yet. ", h("a", { href: "#/submit" }, "Submit a plan"), " to begin.");
  return h(
    "div.columns.news",
    panel(
      "Campaigns",
      null,
      campaigns.length
        ? h(
            "ul.campaigns",
            { tabindex: 0 },
            campaigns
              .toSorted((a, b) => (b.status === "active") - (a.status === "active") || b.id - a.id)
              .map(campaignLine),
          )
        : none,
    ),
    panel("Latest events", null, eventList(app.events, where)),
  );
}

const runsById = () => new Map(app.overview.runs.map((run) => [run.id, run]));

export function lab() {
  let filter = "";
  const typed = (event) => {
    filter = event.target.value.toLowerCase();
    app.draw();
  };
  return () => {
    const { rigs } = app.overview;
    const runs = runsById();
    const matches = (rig, run) =>
      [rig.name, rig.host, run?.campaign, run?.group, rigState(rig, run)].join(" ").toLowerCase().includes(filter);
    return [
      h("h1.hidden", "Lab"),
      alarmsFirst(),
      h(
        "div.row",
        tally(runs),
        rigs.length > MANY_RIGS &&
          h("input.filter.push", {
            type: "search",
            placeholder: "Rig, host, campaign or state",
            "aria-label": "Filter the rigs",
            oninput: typed,
          }),
      ),
      rigs.length
        ? cards(
            rigs.filter((rig) => matches(rig, runs.get(rig.run))),
            runs,
          )
        : h("p.empty", "This lab has no rigs yet. Describe one in lab.toml."),
      news(runs),
    ];
  };
}

/** A rig in brief, for a wall with too many for cards. */
const chip = (rig, run) =>
  h(
    "a.chip",
    { key: rig.name, href: run && `#/runs/${run.id}`, class: tone(rigState(rig, run)) },
    h("b", rig.name),
    pill(rigState(rig, run)),
    run && h("small", `${run.failures} of ${run.units.length} failed`),
  );

/** Sets the largest font size at which every card fits on the screen. */
function fitToScreen() {
  const root = document.documentElement;
  let [low, high] = [9, innerWidth / 60];
  while (high - low > 0.25) {
    const size = (low + high) / 2;
    root.style.fontSize = `${size}px`;
    if (document.body.offsetHeight <= innerHeight) low = size;
    else high = size;
  }
  root.style.fontSize = `${low}px`;
}

export function wall() {
  let fitted;
  const measure = () => [innerWidth, innerHeight, document.body.offsetHeight].join();
  const refit = () => {
    if (fitted !== measure()) fitToScreen();
    fitted = measure();
  };
  return () => {
    const runs = runsById();
    const { rigs } = app.overview;
    queueMicrotask(refit);
    return [
      h("h1.hidden", "Wall"),
      alarmsFirst(),
      tally(runs),
      rigs.length > MANY_RIGS
        ? h(
            "div.chips",
            rigs.map((rig) => chip(rig, runs.get(rig.run))),
          )
        : cards(rigs, runs),
      rigs.length <= MANY_RIGS && rigs.filter((rig) => rig.run).length <= ONE_ROW && news(runs),
    ];
  };
}
