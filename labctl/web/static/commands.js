// The buttons and dialogs of the operators' commands. The service describes them (labctl/commands/page.py), so no
// command is named here.

import { asOperator } from "./account.js";
import { get, post } from "./api.js";
import { ask, choice, field, tick, toast } from "./dialog.js";
import { h, icon } from "./dom.js";
import { measured, sentence, words } from "./format.js";
import { app, isOld, refresh, use } from "./state.js";

let catalogue; // the commands, each with its buttons

async function give(command) {
  const { answer } = await post("commands", command);
  refresh();
  if (!answer)
    toast("wait", "The rig has not answered yet. The command stays in force, and is carried out when it does.");
  else if (answer.done) toast("good", sentence(answer.message));
  else throw new Error(answer.message);
}

/** Return the body of a command. The API takes the id of a reading or an alarm among the arguments. */
function body(kind, { reading, alarm, ...subject }, { why, ...given } = {}) {
  return { kind, ...subject, why: why ?? "", arguments: { reading, alarm, ...given } };
}

const withUnit = (text, symbol) =>
  symbol && /^>?\s*[-+]?[\d.,]+(e[-+]?\d+)?$/i.test(text) ? `${text} ${symbol}` : text;

function typedInput(tag, { name, label, hint, required, value }, more) {
  return field(label, h(tag, { name, required, value, autocomplete: "off", ...more }), hint);
}

/** Return the text that was typed, or null if there is none to send. */
function typedText({ name, value, only_if_changed, symbol }, typed) {
  const text = typed[name].trim();
  if (!text || (only_if_changed && text === String(value))) return null;
  return withUnit(text, symbol);
}

function choices({ name, label, items }) {
  const option = (item) => [
    choice([h("b", item.label), `: ${item.effect}`], { name, value: item.value }),
    item.input &&
      h("input.indented", {
        name: `${name}:${item.value}`,
        placeholder: `like ${item.example}`,
        "aria-label": item.input,
        autocomplete: "off",
      }),
  ];
  return h("div.choices", { role: "radiogroup", "aria-label": label }, items.map(option));
}

function chosen({ name, items }, typed) {
  const item = items.find((each) => each.value === typed[name]);
  if (!item.input) return item.value || null;
  const text = typed[`${name}:${item.value}`].trim();
  if (!text) throw new Error(`Type ${item.input.toLowerCase()}, like ${item.example}.`);
  return text;
}

function valueTable({ characteristic, symbol, good, units, choices }) {
  const entry = (attributes) =>
    choices
      ? h(
          "select",
          attributes,
          ["", ...choices].map((value) => h("option", { value }, value)),
        )
      : h("input", attributes);
  const row = (unit) =>
    h(
      "label.entry",
      h("span", h("b", unit.name), h("small", ` station ${unit.station}`)),
      entry({
        name: `${characteristic}:${unit.id}`,
        autocomplete: "off",
        "aria-label": `${words(characteristic)} of ${unit.name}`,
      }),
      h("span.soft", symbol),
    );
  return [
    h("h3", words(characteristic), h("small", good ? ` good if ${good}` : " recorded, not judged")),
    h("div.entries", units.map(row)),
  ];
}

function enteredValues({ characteristic, symbol, units }, typed) {
  const entry = (unit) => ({
    unit: unit.id,
    characteristic,
    value: withUnit(typed[`${characteristic}:${unit.id}`].trim(), symbol),
  });
  return units.map(entry).filter(({ value }) => value);
}

// For each type of control: how it is drawn, and how its argument is read from the form.
const CONTROLS = {
  text: { draw: (control) => typedInput("input", control, { maxlength: control.maximum }), read: typedText },
  textarea: {
    draw: (control) => typedInput("textarea", control, { maxlength: control.maximum, rows: 4 }),
    read: typedText,
  },
  number: {
    draw: (control) => typedInput("input", control, { type: "number", max: control.maximum }),
    read: (control, typed) => typedText(control, typed) && Number(typed[control.name]),
  },
  tick: {
    draw: ({ name, label, value }) => tick(label, { name, checked: value }),
    read: ({ name }, typed) => name in typed,
  },
  opposite: {
    draw: ({ name, label, value }) => tick(label, { name, checked: !value }),
    read: ({ name }, typed) => !(name in typed),
  },
  choices: { draw: choices, read: chosen },
  values: {
    draw: ({ items }) => items.map(valueTable),
    read: ({ items }, typed) => items.flatMap((table) => enteredValues(table, typed)),
  },
};

async function openDialog(kind, ids, danger) {
  const dialog = await get(`page/dialogs/${kind}?${new URLSearchParams(ids)}`);
  if (document.querySelector("dialog[open]")) return; // the button was pressed twice
  const { title, text, rows, controls, closing, verb, verb_when_full } = dialog;
  const isFull = (texts) => texts.length > 0 && texts.every((each) => each.trim());
  ask({
    title,
    text,
    danger,
    fields: [
      rows.length > 0 &&
        h(
          "ul.mounting",
          rows.map(([label, value]) => h("li", h("span.soft", label), h("b", value))),
        ),
      controls.map((control) => CONTROLS[control.type].draw(control)),
      closing && h("p", closing),
    ],
    verb: (typed) => (verb_when_full && isFull(Object.values(typed)) ? verb_when_full : verb),
    act: (typed, confirmed) => {
      const given = Object.fromEntries(
        controls.map((control) => [control.name, CONTROLS[control.type].read(control, typed)]),
      );
      return give({ ...body(kind, ids, given), ask: dialog.ask, confirmed });
    },
  });
}

/** Return the buttons of the commands that `isHere(command, button)` picks, the dangerous ones last.
 * `conditions` has the names of `Condition` in page.py. `about` ends the name of a button in a table's row. */
function buttons(isHere, ids, conditions, about) {
  catalogue ??= use("buttons", "page/buttons", { every: Infinity });
  if (!catalogue || app.me.role === "viewer") return [];
  const holds = (name) => conditions[name];
  const shown = catalogue.flatMap((command) => {
    const button = command.buttons.find(
      (each) => isHere(command, each) && each.when.every(holds) && !each.unless.some(holds),
    );
    return button ? [{ ...button, kind: command.kind, danger: button.style === "danger" }] : [];
  });
  const draw = ({ kind, label, icon: shape, style, danger, at_once }) => {
    const act = () =>
      (at_once ? give(body(kind, ids)) : openDialog(kind, ids, danger)).catch((error) => toast("bad", error.message));
    const props = {
      key: label,
      class: about ? "quiet small" : style,
      onclick: () => asOperator(act),
      disabled: isOld(),
    };
    return h("button", { ...props, "aria-label": about && `${label} the ${about}` }, shape && icon(shape), label);
  };
  return shown.toSorted((a, b) => a.danger - b.danger).map(draw);
}

const onAnyOf =
  (...subjects) =>
  (command, button) =>
    subjects.includes(command.subject) && !button.awaited;

function runConditions({ status, live, stale, halt, life_kind }) {
  const ended = status === "completed" || status === "aborted";
  const pressure = live?.stress.pressure;
  return {
    begun: Boolean(live),
    ended,
    completed: status === "completed",
    watched: Boolean(live) && !stale && !ended,
    halt,
    held: Boolean(live?.halt?.held),
    "in repair": Boolean(live?.halt?.in_repair),
    pressurised: life_kind === "cycles" && pressure?.set_point > 0 && pressure.in_band,
    ...Object.fromEntries((live?.needs ?? []).map((kind) => [`needs ${kind}`, true])),
  };
}

export const campaignButtons = (id) => buttons(onAnyOf("any"), { campaign: id }, {});

const ofRun = (run, steers) =>
  buttons(
    (command, button) => onAnyOf("run", "any")(command, button) && button.when.includes("halt") === steers,
    { run: run.id },
    runConditions(run),
  );

export const runButtons = (run) => ofRun(run, false);

/** Return the buttons that only a HALT has. They stand beside its staircase. */
export const steeringButtons = (run) => ofRun(run, true);

/** Return the buttons of the commands that a run is waiting for. */
export const awaitedButtons = (run) =>
  buttons(
    (command, button) => button.awaited && run.live.needs.includes(command.kind),
    { run: run.id },
    runConditions(run),
  );

export const unitButtons = (unit, run) =>
  buttons(
    onAnyOf("unit", "any"),
    { unit: unit.id },
    { ...runConditions(run), [unit.state]: true, crossed: unit.crossed.length > 0 },
  );

/** `conditions` says whether the reading `counts`, and whether it is `correctable`. */
export function readingButtons(reading, conditions) {
  const name = words(reading.characteristic).toLowerCase();
  const about = reading.value == null ? `missing ${name}` : `${name} of ${measured(reading)}`;
  return buttons(onAnyOf("reading"), { reading: reading.id }, conditions, about);
}

export const alarmButtons = (alarm) =>
  buttons(
    onAnyOf("alarm"),
    { alarm: alarm.id },
    { tripped: alarm.latched, question: Object.keys(alarm.answers).length > 0 },
  );
