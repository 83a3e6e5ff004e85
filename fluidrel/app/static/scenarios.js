// Pinned copies of the model, compared with one another and with the draft.

import { spans, table, warnings } from "./charts.js";
import { button, h } from "./dom.js";
import { LISTS, freshName } from "./edits.js";
import { option, removeButton } from "./fields.js";
import { isSolved, jobs, progress, run } from "./jobs.js";
import { replace, save, state, update } from "./store.js";

const NOW = "(now)",
  QUIET = 300,
  MOST_CHANGES = 4;
let compared, timer;

function keep(pinned) {
  update({ pinned });
  save();
}

function pin() {
  const taken = [NOW, "(base)", ...state.pinned.map((each) => each.name)];
  const wanted = state.options.scenario?.trim() || (state.pinned.length ? freshName(taken, "scenario ") : "as it was");
  update({ tab: "scenarios", options: { ...state.options, scenario: "" } });
  keep([...state.pinned, { name: taken.includes(wanted) ? freshName(taken, `${wanted} `) : wanted, text: state.text }]);
}

function rows() {
  const fresh = !state.problems.length && state.solved && !state.pinned.some((each) => each.text === state.text);
  return [...state.pinned, ...(fresh ? [{ name: NOW, text: state.text }] : [])];
}

function compare(confirm) {
  const models = rows().map(({ name, text }) => [name, JSON.parse(text)]);
  run("compare", "compare", { models, confirm });
}

/** While its tab is open, the comparison follows the edits, once they pause. */
export function followScenarios() {
  if (state.tab !== "scenarios" || jobs.solve?.running) return;
  const all = rows(),
    wanted = JSON.stringify(all);
  if (wanted === compared) return;
  compared = wanted;
  clearTimeout(timer);
  if (jobs.compare) update(void (jobs.compare.outdated = true));
  if (all.length > 1) timer = setTimeout(() => compare(false), QUIET);
}

/** Every value of a model, by its dotted name. */
function flat(data, name = "", found = new Map()) {
  if (data === null || typeof data !== "object" || (Array.isArray(data) && typeof data[0] !== "object"))
    return found.set(name, String(data));
  for (const [key, item] of Object.entries(data)) {
    const step = Array.isArray(data) ? (item.name ?? key) : LISTS.includes(key) && !name ? "" : key;
    if (item !== null && key !== "format") flat(item, [name, step].filter(Boolean).join("."), found);
  }
  return found;
}

function changes(base, other) {
  const [was, now] = [base, other].map((each) => JSON.parse(each.text));
  const [had, has] = [was, now].map((model) => LISTS.flatMap((list) => model[list] ?? []).map((part) => part.name));
  const [added, gone] = [has.filter((name) => !had.includes(name)), had.filter((name) => !has.includes(name))];
  const [before, after] = [flat(was), flat(now)],
    own = (key) => ![...added, ...gone].some((name) => key.startsWith(`${name}.`));
  const keys = [...new Set([...after.keys(), ...before.keys()])].filter(
    (key) => before.get(key) !== after.get(key) && own(key),
  );
  const said = [
    ...added.map((name) => `with ${name}`),
    ...gone.map((name) => `without ${name}`),
    ...keys.map((key) => `${key} ${before.get(key) ?? "–"} → ${after.get(key) ?? "–"}`),
  ];
  return (
    said.slice(0, MOST_CHANGES).join("; ") +
    (said.length > MOST_CHANGES ? `; and ${said.length - MOST_CHANGES} more` : "")
  );
}

export function scenarios() {
  const { pinned } = state,
    all = rows(),
    job = jobs.compare,
    answer = all.length > 1 && (job?.answer ?? job?.previous?.answer);
  const others = (own) => pinned.filter((each) => each !== own);
  const line = (each, k) => [
    each.name,
    k ? changes(all[0], each) || "nothing" : "the base",
    each.name !== NOW &&
      h(
        "span.actions",
        null,
        button("Open", () => replace(JSON.parse(each.text)), { "aria-label": `Open ${each.name}` }),
        button("Make base", k > 0 && (() => keep([each, ...others(each)])), {
          "aria-label": `Make ${each.name} the base`,
        }),
        removeButton(each.name, () => keep(others(each))),
      ),
  ];
  return [
    h(
      "form.controls",
      { onsubmit: (event) => (event.preventDefault(), isSolved() && pin()) },
      option("scenario", "Name", { placeholder: "optional" }),
      button("Pin this scenario", isSolved() && pin, { class: "primary" }),
      state.model.kind === "line" && button("Confirm by simulation", all.length > 1 && (() => compare(true))),
    ),
    all.length < 2 &&
      h("p.hint", null, "Pin the model as it is, and then change it. Each scenario is set beside the first."),
    answer &&
      h(
        "div",
        { class: (job.outdated || job.running) && "outdated" },
        spans("Each scenario, with the range that holds its gain over the first 19 times in 20", answer.spans),
        answer.tables.map((each) => table(each, { id: "comparison" })),
        warnings(answer.warnings),
      ),
    all.length > 1 && progress("compare", "Comparing"),
    pinned.length > 0 && table([["scenario", "what differs", ""], ...all.map(line)], { class: "wordy" }),
  ];
}
