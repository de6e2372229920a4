// Every campaign, and checking and submitting a plan.

import { asOperator } from "../account.js";
import { post } from "../api.js";
import { ask, field, notice, toast } from "../dialog.js";
import { h } from "../dom.js";
import { duration, lifeBound, minute, NONE, plural, verdictWord, whole } from "../format.js";
import { heading, panel, pill, simulated, table } from "../parts.js";
import { app, isOld, use } from "../state.js";

const MAX_PLAN_BYTES = 1_000_000;
const MOST_STEPS = 12;

export const campaigns = () => () => {
  const all = use("campaigns", "campaigns", { every: 2 });
  const fits = new Map(use("analyses", "analyses", { every: 5 })?.map((fit) => [fit.campaign, fit]));
  const b10 = (fit) => {
    if (!fit?.quote) return NONE;
    const assumed = fit.quote.kind === "weibayes" ? " (β assumed)" : "";
    const whose = fit.populations.find((own) => own.quote?.lower_bound === fit.quote.lower_bound)?.name;
    const remarks = assumed + (whose ? ` (${whose})` : "");
    return fit.supported ? lifeBound(fit.quote.lower_bound, fit.life_unit) + remarks : "not supported";
  };
  return (
    all && [
      heading(
        null,
        "Campaigns",
        null,
        app.me.role !== "viewer" && h("a.button.primary", { href: "#/submit" }, "Submit a plan"),
      ),
      h(
        "section.panel",
        table(
          [
            [
              "Campaign",
              (each) => [h("a", { href: `#/campaigns/${each.id}` }, h("b", each.name)), " ", simulated(each)],
              "lead",
            ],
            ["Kind", (each) => (each.halt ? "HALT" : "Life test")],
            [
              "State",
              (each) => [
                pill(each.status),
                each.finished_at && fits.get(each.id)?.verdict && h("b", ` ${verdictWord(fits.get(each.id).verdict)}`),
                each.status === "queued" && each.start_at && h("small", ` for ${minute(each.start_at)}`),
              ],
            ],
            ["Submitted", (each) => minute(each.created_at), "time"],
            ["Ended", (each) => minute(each.finished_at), "time"],
            ["B10 at least", (each) => b10(fits.get(each.id)), "number"],
          ],
          all.toReversed(),
          "No campaign has been submitted yet.",
        ),
      ),
    ]
  );
};

const length = (seconds) => (seconds == null ? "as long as the units last" : `up to ${duration(seconds)}`);

const timeline = (group) =>
  h(
    "div.timeline",
    h("h3", `${group.group} on ${group.rig}`),
    h(
      "p.soft",
      `${plural(group.units, "unit")}, ${length(group.seconds)}${group.inspections ? `, up to ${plural(group.inspections, "inspection")}` : ""}; ${group.stop}`,
    ),
    table(
      [
        ["From", (row) => duration(group.start_seconds + row.start_seconds), "narrow time"],
        ["Stress", (row) => row.what, "lead"],
        ["For", (row) => length(row.seconds), "number"],
        ["Cycles", (row) => whole(row.cycles || null), "number"],
      ],
      group.rows.slice(0, MOST_STEPS),
    ),
    group.rows.length > MOST_STEPS && h("small", `and ${plural(group.rows.length - MOST_STEPS, "more step")}`),
  );

function verdict(dryRun, error) {
  if (error) return notice("bad", error.message);
  if (!dryRun) return h("p.empty", "Checking shows the timeline, and touches no hardware.");
  const text = `${dryRun.name} can run in this lab. It takes ${length(dryRun.seconds)}, plus settling and inspections.`;
  const criterion = dryRun.passes_if && notice("calm", `It passes if ${dryRun.passes_if}.`);
  return [notice("good", text), criterion, dryRun.warnings.map((warning) => notice("wait", warning))];
}

/** The text of a plan file: UTF-16 if it has that byte-order mark, else UTF-8, or failing that Windows-1252. */
function decode(bytes) {
  const encoding = { 255: "utf-16le", 254: "utf-16be" }[bytes[0]] ?? "utf-8";
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    return new TextDecoder("windows-1252").decode(bytes);
  }
}

export function submit() {
  let checked = null; // {plan, dryRun or error}
  const editor = () => document.getElementById("plan");

  async function check() {
    const plan = editor().value;
    checked = await post("plans/check", { plan }).then(
      (dryRun) => ({ plan, dryRun }),
      (error) => ({ plan, error }),
    );
    app.draw();
  }

  async function open({ target }) {
    const [file] = target.files;
    if (!file) return;
    if (file.size > MAX_PLAN_BYTES)
      return toast("bad", `${file.name} is larger than the limit of ${whole(MAX_PLAN_BYTES)} bytes.`);
    editor().value = decode(new Uint8Array(await file.arrayBuffer()));
    target.value = "";
    asOperator(check);
  }

  function queue({ plan, dryRun }) {
    ask({
      title: `Queue “${dryRun.name}”?`,
      text: `Each group waits for its rig (${[...new Set(dryRun.groups.map((group) => group.rig))].join(", ")}). Unless the plan says otherwise, it then waits until an operator confirms that the units are mounted.`,
      fields: [
        field(
          "Not before (optional)",
          h("input", { name: "at", type: "datetime-local" }),
          "In this browser’s time zone.",
        ),
        field(
          "History, to take a test over (optional)",
          h("input.file", { id: "history", type: "file", accept: ".csv,.tsv,.txt" }),
          "The inspections so far of all its units, failed ones too, as CSV.",
        ),
      ],
      verb: "Queue it",
      act: async ({ at }) => {
        const [file] = document.getElementById("history").files;
        const history = file && { name: file.name, text: decode(new Uint8Array(await file.arrayBuffer())) };
        const campaign = await post("campaigns", { plan, history, start_at: at ? new Date(at).toISOString() : null });
        if (campaign.notes.length > 0) toast("wait", campaign.notes.join(" "));
        location.hash = `#/campaigns/${campaign.id}`;
      },
    });
  }

  return () => {
    const { dryRun, error } = checked && checked.plan === editor()?.value ? checked : {};
    return [
      heading([["#/campaigns", "Campaigns"]], "Submit a plan"),
      h(
        "div.columns",
        panel(
          "Plan",
          h("input.file", { type: "file", accept: ".toml,.txt", "aria-label": "Open a plan file", onchange: open }),
          h("textarea.code", {
            id: "plan",
            rows: 24,
            spellcheck: "false",
            wrap: "off",
            "aria-label": "The plan’s text",
            placeholder: "Paste a plan’s TOML here, or open its file.",
            oninput: app.draw,
          }),
          h(
            "div.row",
            h("button", { onclick: () => asOperator(check), disabled: isOld() }, "Check"),
            h(
              "button.primary",
              { onclick: () => asOperator(() => queue(checked)), disabled: !dryRun || isOld() },
              "Submit",
            ),
            !dryRun && h("small", "A plan is checked before it can be submitted."),
          ),
        ),
        panel(
          "What it will do",
          null,
          h("div.verdict", { role: "status" }, verdict(dryRun, error)),
          dryRun?.groups.map(timeline),
        ),
      ),
    ];
  };
}
