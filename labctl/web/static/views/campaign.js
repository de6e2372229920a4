// One campaign: how far its levels have come, the current fit or the HALT's limits, and the downloads.

import { download, get } from "../api.js";
import { drawBlocks } from "../blocks.js";
import * as commands from "../commands.js";
import { notice, toast } from "../dialog.js";
import { h, icon } from "../dom.js";
import { minute, NONE, plural, sentence, verdictWord } from "../format.js";
import { heading, lifeScale, panel, pill, pips, shortfall, simulated, stateOf, table } from "../parts.js";
import { app, isOld, use } from "../state.js";
import { history, lifeStress, populations, probability } from "./fit.js";
import { staircase } from "./halt.js";
import { trail } from "./records.js";

function levels({ levels, runs, min_failures, assumes_beta, passes_if }) {
  const own = (level) => runs.filter((run) => level.runs.includes(run.id));
  const each = (show) => (level) => own(level).map((run) => h("div", show(run)));
  const lacking = (level) => min_failures - level.failures;
  const aim = assumes_beta
    ? "β is assumed if too few fail"
    : `a bound needs ${plural(min_failures, "failure")} at each`;
  return panel(
    "Levels",
    h("small", passes_if ? `passes if ${passes_if}` : aim),
    table(
      [
        ["Group", each((run) => h("a", { href: `#/runs/${run.id}` }, h("b", run.group), ` on ${run.rig}`)), "lead"],
        levels.some((level) => level.population) && ["Population", (level) => level.population],
        ["Stress", (level) => [...Object.values(level.stress), level.stepped && "in steps"].filter(Boolean).join(", ")],
        ["State", each((run) => pill(stateOf(run)))],
        [
          lifeScale(runs[0].life_kind).title,
          each((run) => (run.live ? lifeScale(run.life_kind).show(run.live.age) : NONE)),
          "number",
        ],
        ["Failures", (level) => [h("b", level.failures), ` of ${plural(level.units, "unit")}`], "number"],
        !(assumes_beta || passes_if) && [
          "Needed",
          (level) =>
            h(
              "span.row",
              pips(Math.min(level.failures, min_failures), min_failures),
              lacking(level) > 0 ? `${lacking(level)} more` : [icon("check"), "enough"],
            ),
        ],
      ].filter(Boolean),
      levels,
    ),
  );
}

const VERDICT_TONES = { true: "good", false: "bad", null: "calm" };

const verdict = ({ verdict, simulated }) =>
  verdict &&
  notice(VERDICT_TONES[verdict.passed], [
    h("b", `Verdict: ${verdictWord(verdict)}${simulated ? " (simulated)" : ""}`),
    verdict.findings.map((line) => `\n${line}`),
  ]);

function estimate(analysis, campaign) {
  if (!analysis && campaign.verdict) return null;
  if (!analysis)
    return notice(
      "calm",
      `No life estimate yet. The first fit is made when every level${campaign.levels[0].population ? " of a population" : ""} has ${plural(campaign.min_failures, "failure")}, or when the campaign ends.`,
    );
  const failures = campaign.levels.reduce((sum, level) => sum + level.failures, 0);
  const interim = ["queued", "active"].includes(campaign.status) && h("span.tag", "Interim");
  return panel(
    "Estimate",
    interim,
    failures !== analysis.failures &&
      notice(
        "busy",
        `This analysis has ${plural(analysis.failures, "failure")}, and there are now ${failures}. A new one follows.`,
      ),
    h("div", { class: !analysis.supported && "doubted" }, drawBlocks(analysis.blocks.summary)),
  );
}

const details = ({ blocks, supported }) =>
  blocks.details.length > 0 &&
  h("section.panel", { "aria-label": "Details", class: supported === false && "doubted" }, drawBlocks(blocks.details));

function haltResult(analysis, [run]) {
  return [
    h(
      "div.panel",
      h("p.row", h("a", { href: `#/runs/${run.id}` }, h("b", `HALT on ${run.rig}`)), pill(stateOf(run))),
      analysis && drawBlocks(analysis.blocks.summary),
    ),
    analysis ? [staircase(analysis, run, commands.steeringButtons(run)), details(analysis)] : h("p.empty", "Loading…"),
  ];
}

// It takes the service some seconds, so it is made only on request.
function secondOpinion(id) {
  let found, busy;
  async function project() {
    if (busy) return;
    busy = true;
    app.draw();
    await get(`campaigns/${id}/degradation`).then(
      (answer) => (found = { ...answer, at: Date.now() / 1000 }),
      (error) => toast("bad", error.message),
    );
    busy = false;
    app.draw();
  }
  const content = () => {
    if (!found) return h("p.soft", "The paths of the readings can project a life before the units fail.");
    if (!found.degradation) return h("p.soft", "No unit's readings project a crossing yet.");
    return drawBlocks(found.blocks);
  };
  return () =>
    panel(
      "Degradation",
      h(
        "span.row",
        found && h("small", `as of ${minute(found.at)}`),
        h(
          "button",
          { onclick: project, disabled: isOld(), "aria-busy": String(Boolean(busy)) },
          busy ? "Projecting…" : "Project now",
        ),
      ),
      content(),
    );
}

function lifeResult(analysis, campaign, fits, opinion) {
  return [
    verdict(campaign),
    analysis !== undefined && estimate(analysis, campaign),
    levels(campaign),
    h(
      "div.columns",
      analysis?.plots && [populations(analysis), probability(analysis), fits && history(fits), lifeStress(analysis)],
    ),
    analysis && details(analysis),
    ["queued", "active"].includes(campaign.status) && opinion(),
  ];
}

export function campaign(id) {
  const making = new Set();
  const opinion = secondOpinion(id);
  async function fetchFile(campaign, name) {
    if (making.has(name)) return;
    making.add(name);
    app.draw();
    await download(`campaigns/${id}/files/${name}`, `${campaign.name}-${name}`).catch((error) =>
      toast("bad", error.message),
    );
    making.delete(name);
    app.draw();
  }

  return () => {
    const campaign = use("campaign", `campaigns/${id}`, { every: 1 });
    if (!campaign) return null;
    const current = app.overview.campaigns.find((each) => each.id === id);
    const version = campaign.halt
      ? app.events.findLast((event) => event.run === campaign.runs[0].id)?.id
      : current?.analysis?.id;
    const analysis = use("analysis", `campaigns/${id}/analysis`, { every: campaign.halt ? 5 : 30, version });
    const fits = !campaign.halt && use("analyses", `analyses?campaign=${id}`, { every: 30, version });
    const given = use("commands", `commands?campaign=${id}&limit=50`, { every: 5 }) ?? [];
    const file = (name, label = name, selector = "button") =>
      h(
        selector,
        {
          key: name,
          onclick: () => fetchFile(campaign, name),
          disabled: isOld(),
          "aria-busy": String(making.has(name)),
        },
        icon(making.has(name) ? "clock" : "download"),
        making.has(name) ? "Making…" : label,
      );
    const tables = [
      campaign.halt ? "limits.csv" : "lives.csv",
      ...(campaign.halt ? ["failures.csv"] : []),
      "inspections.csv",
      "exposure.csv",
      "events.csv",
      "analysis.json",
    ];
    const about = [
      campaign.component,
      `submitted ${minute(campaign.created_at)}`,
      campaign.finished_at && `ended ${minute(campaign.finished_at)}`,
    ]
      .filter(Boolean)
      .join(" · ");
    return [
      heading(
        [["#/campaigns", "Campaigns"]],
        campaign.name,
        [pill(campaign.status), shortfall(campaign.runs[0]), simulated(campaign), h("small", sentence(about))],
        [commands.campaignButtons(id), file("report.pdf", "PDF"), file("report.html", "Report", "button.primary")],
      ),
      campaign.halt ? haltResult(analysis, campaign.runs) : lifeResult(analysis, campaign, fits, opinion),
      h(
        "div.columns",
        panel(
          "Data and plan",
          null,
          h(
            "div.row",
            tables.map((name) => file(name, name, "button.small")),
          ),
          h("details", h("summary", "The plan, as it was submitted"), h("pre", { tabindex: 0 }, campaign.plan_text)),
        ),
        panel("Commands and notes", null, trail(given)),
      ),
    ];
  };
}
