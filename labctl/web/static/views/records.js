// The alarms and the audit trail.

import { notice } from "../dialog.js";
import { h, icon } from "../dom.js";
import { duration, minute, moment, NONE, plural, sentence, words } from "../format.js";
import { heading, openAlarms, panel, table } from "../parts.js";
import { app, use } from "../state.js";

const PAGE = 100;

/** A long list, newest first, a page at a time. Returns [rows, buttons]. */
function paged(path) {
  const earlier = []; // where each page that we have turned ends
  const turn = (label, act) => {
    const onclick = () => {
      act();
      app.draw();
    };
    return h("button.small", { key: label, onclick }, label);
  };
  return () => {
    const rows = use(path, `${path}?limit=${PAGE}${earlier.length ? `&before=${earlier.at(-1)}` : ""}`);
    return [
      rows?.toReversed(),
      [
        earlier.length > 0 && turn("Newer", () => earlier.pop()),
        rows?.length === PAGE && turn("Older", () => earlier.push(rows[0].id)),
      ],
    ];
  };
}

export function alarms() {
  const page = paged("alarms");
  return () => {
    const [rows, buttons] = page();
    return [
      heading(null, "Alarms"),
      openAlarms(app.overview.alarms) || notice("good", "No alarm is open."),
      rows &&
        panel(
          "History",
          buttons,
          table(
            [
              ["Raised", (alarm) => moment(alarm.raised_at), "time"],
              [
                "Rig",
                (alarm) => (alarm.run ? h("a", { href: `#/runs/${alarm.run}` }, h("b", alarm.rig)) : "Lab"),
                "time",
              ],
              ["Alarm", (alarm) => alarm.message, "lead"],
              [
                "Acknowledged",
                (alarm) =>
                  alarm.acknowledged_at == null
                    ? NONE
                    : [alarm.acknowledged_by, h("small", ` ${minute(alarm.acknowledged_at)}`)],
                "time",
              ],
              [
                "Cleared",
                (alarm) =>
                  alarm.cleared_at == null ? h("b", "open") : `after ${duration(alarm.cleared_at - alarm.raised_at)}`,
                "time",
              ],
            ],
            rows,
            "No alarm has been raised.",
          ),
        ),
    ];
  };
}

function details({ arguments: given }) {
  const show = ([name, value]) =>
    Array.isArray(value) && name !== "stations"
      ? plural(value.length, name === "values" ? "value" : "confirmed doubt")
      : `${name.replaceAll("_", " ")} ${value}`;
  // The answer sums up a commissioning's record.
  return Object.entries(given)
    .filter(([name]) => name !== "record" && name !== "placements")
    .map(show)
    .join(", ");
}

function outcome({ answer }) {
  if (!answer) return h("span.outcome.busy", icon("clock"), " Waiting for the rig");
  return h(
    "span.outcome",
    { class: answer.done ? "good" : "bad" },
    icon(answer.done ? "check" : "cross"),
    answer.done ? " " : " Refused: ",
    sentence(answer.message),
  );
}

function subject(command) {
  const links = [
    ["campaigns", command.campaign, command.campaign_name],
    ["runs", command.run, command.rig],
    ["units", command.unit, command.unit_name],
  ];
  return links
    .filter(([, id]) => id)
    .map(([kind, id, name], n) => [n > 0 && " / ", h("a", { href: `#/${kind}/${id}` }, name)]);
}

/** The audit trail in short, for the view of one campaign, run or unit. */
export function trail(commands) {
  const line = (command) =>
    h(
      "li",
      { key: command.id },
      h(
        "p",
        h("b", words(command.kind)),
        command.unit_name && ` ${command.unit_name}`,
        h("small", ` ${command.who}, ${minute(command.at)}`),
      ),
      command.why && h("p.why", command.why),
      command.kind !== "note" && h("small", outcome(command)),
    );
  return commands.length
    ? h("ul.notes", { tabindex: 0, "aria-label": "Commands and notes" }, commands.toReversed().map(line))
    : h("p.empty", "None yet.");
}

export function audit() {
  const page = paged("commands");
  return () => {
    const [rows, buttons] = page();
    return (
      rows && [
        heading(null, "Audit trail", h("small", "Nothing here is ever changed or removed."), buttons),
        h(
          "section.panel",
          table(
            [
              ["When", (command) => moment(command.at), "time"],
              ["Who", (command) => command.who, "time"],
              ["Command", (command) => [h("b", words(command.kind)), " ", h("small", details(command))], "lead"],
              ["On", subject, "text"],
              ["Why", (command) => command.why && h("span.why", command.why), "text"],
              ["Answer", outcome],
            ],
            rows,
            "No command has been given yet.",
          ),
        ),
      ]
    );
  };
}
