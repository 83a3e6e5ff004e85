// Controls for one value of the draft, by its path. Each shows the problems that are about it.

import { button, h } from "./dom.js";
import { at, edit, endGesture, put, state, update } from "./store.js";
import { rounded, typed } from "./words.js";

const WITH_UNIT = /^\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)(\s*(?:\/|per\b)?\s*[a-z]+\s*)$/i;
const DIGITS = 6; // That a box shows. The draft keeps them all, until the number is changed.
const ranges = new Map(); // A slider keeps its range while it moves.

export const idOf = (path) => path.join("/");
export const set = (path, value, gesture) => edit((model) => put(model, path, value), gesture);

export function problemsAt(path) {
  const id = idOf(path),
    { typing, problems } = state;
  if (typing?.id === id && typing.refusal) return [typing.refusal];
  return problems
    .filter((problem) => problem.paths.some((each) => idOf(each) === id))
    .map((problem) => problem.message);
}

export function problem(path) {
  const found = problemsAt(path);
  return (
    found.length > 0 &&
    h("p.problem", { id: `${idOf(path)} problem`.replaceAll(" ", "-"), role: "alert" }, found.join("\n"))
  );
}

function described(path, name) {
  const faulty = problemsAt(path).length > 0;
  return { "aria-label": name, "aria-invalid": faulty, "aria-describedby": faulty && problem(path).props.id };
}

/** A box whose every keystroke goes to `take`, which may return a reason to refuse it. */
export function textBox(path, name, value, take, { tag = "input", ...props } = {}) {
  const id = idOf(path);
  const oninput = ({ target: { value: text } }) => update({ typing: { refusal: take(text), id, text } });
  const onblur = () => {
    endGesture();
    if (state.typing?.id === id) update({ typing: null });
  };
  const text = state.typing?.id === id ? state.typing.text : String(value ?? "");
  return h(tag, {
    id,
    value: text,
    oninput,
    onblur,
    autocomplete: "off",
    spellcheck: "false",
    ...described(path, name),
    ...props,
  });
}

/** A list of [value, label] to choose from. */
export function choice(path, name, value, options, take, props) {
  const onchange = ({ target }) => take(target.value);
  return h(
    "select",
    { id: idOf(path), value: value ?? "", onchange, ...described(path, name), ...props },
    options.map(([own, text]) => h("option", { value: own }, text)),
  );
}

/** A box that is ticked or not. */
export const checkBox = (path, name, checked, take) =>
  h("input", {
    type: "checkbox",
    id: idOf(path),
    checked: Boolean(checked),
    onchange: ({ target }) => take(target.checked),
    ...described(path, name),
  });

/** A round range that holds the amount a little below its middle, within the schema's bounds. */
function rangeFor(amount, rule, whole) {
  const size = Math.abs(amount) || (whole ? 3 : 5),
    power = 10 ** Math.floor(Math.log10(2 * size));
  const reach = rounded(power * [1, 1.5, 2, 3, 4, 5, 6, 8, 10].find((factor) => factor * power >= 2 * size), 3);
  const top = Math.min(rule.maximum ?? rule.exclusiveMaximum ?? Infinity, whole ? Math.max(reach, 10) : reach);
  const step = Math.max(rounded(10 ** Math.ceil(Math.log10(top / 500)), 1), whole ? 1 : 0);
  const min = rule.minimum ?? ("exclusiveMinimum" in rule ? step : -top);
  return { min, max: top === rule.exclusiveMaximum ? rounded(top - step, 6) : top, step };
}

function slider(path, name, value, rule, whole) {
  const id = `${idOf(path)}:slider`,
    [, digits, unit] = WITH_UNIT.exec(value) ?? [null, value, ""];
  const amount = value == null ? NaN : Number(digits);
  if (!Number.isFinite(amount) || (amount && !(Math.abs(amount) > 1e-100 && Math.abs(amount) < 1e100)))
    return h("span");
  const kept = ranges.get(id),
    holds = kept?.whole === whole && kept.amount === amount;
  const range = holds ? kept.range : rangeFor(amount, rule, whole);
  ranges.set(id, { range, amount, whole });
  const oninput = ({ target: { valueAsNumber: moved } }) => {
    ranges.set(id, { range, amount: moved, whole });
    set(path, unit ? moved + unit : moved, id);
  };
  const settle = ({ target }) => {
    endGesture();
    if (target.valueAsNumber >= range.max) update(void ranges.delete(id)); // At its end, it makes room to go on.
  };
  const told = { "aria-label": `${name} slider`, "aria-valuetext": String(value) };
  return h("input", {
    type: "range",
    id,
    ...range,
    value: String(amount),
    oninput,
    onpointerup: settle,
    onkeyup: settle,
    ...told,
  });
}

/** A number, as typed or by its slider. `unit` is shown unless the number has its own. `empty` stands for no value. */
export function numberBox(path, name, { rule, unit, whole, empty, usual }) {
  const value = at(state.model, path),
    take = (text) => void set(path, typed(text) ?? empty, idOf(path));
  const shown = typeof value === "number" && !Number.isInteger(value) ? rounded(value, DIGITS) : value;
  return [
    h(
      "span.amount",
      null,
      textBox(path, name, shown, take, { placeholder: usual, title: value }),
      h("span.unit", null, typeof value === "string" ? "" : unit),
    ),
    slider(path, name, value ?? usual, rule, whole),
  ];
}

export const removeButton = (name, action) =>
  button("×", action, { class: "quiet", "aria-label": `Remove ${name}`, title: "Remove" });

/** A title, its controls, and below them the problems, or a line of help. */
export function row(path, title, controls, help) {
  const heading = typeof title === "string" ? h("label", { for: idOf(path) }, title) : title;
  return h(
    "div.row",
    { "data-key": path.at(-1) },
    heading,
    controls,
    problem(path) || (help && h("p.help", null, help)),
  );
}

/** A box on a tab, which is no part of the model. */
export function option(name, title, props = {}) {
  const value = state.options[name],
    take = (given) => update({ options: { ...state.options, [name]: given } });
  const { choices, unit, ...rest } = props,
    id = `option-${name}`;
  if (props.type === "checkbox") {
    const checked = Boolean(value ?? props.checked);
    return h(
      "label.check",
      null,
      h("input", { id, ...rest, checked, onchange: ({ target }) => take(target.checked) }),
      title,
    );
  }
  const control = choices
    ? choice([id], title, chosen(name, choices), choices, take)
    : h(
        "span.amount",
        null,
        h("input", {
          id,
          value: value ?? "",
          oninput: ({ target }) => take(target.value),
          autocomplete: "off",
          ...rest,
        }),
        h("span.unit", null, typeof given(name) === "string" ? "" : unit),
      );
  return h("div.option", null, title && h("label", { for: id }, title), control);
}

export const chosen = (name, choices) => (choices.find(([value]) => value === state.options[name]) ?? choices[0])[0];
export const given = (name) => typed(state.options[name] ?? "");
