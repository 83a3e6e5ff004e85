// The tabs below the diagram. A study runs when it is asked for, and says so once the draft has moved on.

import { bar, curves, facts, spans, table, warnings } from "./charts.js";
import { button, focus, h } from "./dom.js";
import { chosen, given, option } from "./fields.js";
import { isEmpty, jobs, progress, run } from "./jobs.js";
import { results } from "./results.js";
import { scenarios } from "./scenarios.js";
import { at, edit, replace, save, state, update } from "./store.js";
import { rounded, signed } from "./words.js";

const MOST_CURVES = 6,
  USUAL_FILL_RATE = 0.95;
const GAINS = { fill_rate: "gain in fill rate", lead_time: "lead time saved" };
const hasDemand = () => state.model.buffers?.some((buffer) => buffer.demand);
const timeUnit = () => state.model.time_unit ?? "time";
const tables = (answer) => answer.tables.map((rows) => table(rows));

/** The controls of a task, its progress, and what `view` makes of its answer. It runs despite a problem that it `cures`. */
function study(task, { cures, hint, action, doing, controls = [], more, values = () => ({}), view }) {
  const job = jobs[task],
    ready = !isEmpty() && state.problems.every(({ code }) => code === cures) && !job?.running,
    current = job?.text === state.text;
  const start = () => ready && run(task, task, { model: state.model, ...values() });
  return [
    h(
      "form",
      { key: task, onsubmit: (event) => (event.preventDefault(), start()) },
      h("p.hint", null, hint),
      h(
        "div.controls",
        null,
        controls,
        h("button.primary", { key: "run", id: `run-${task}`, "aria-disabled": !ready }, action),
      ),
      more,
    ),
    progress(task, doing),
    job?.answer && !current && h("p.notice", { role: "status" }, "The model has changed since this was found."),
    job?.answer &&
      h(
        "div",
        { id: `answer-${task}`, class: !current && "outdated" },
        warnings(job.answer.warnings),
        view(job.answer, current),
      ),
  ];
}

async function improve({ parameter, change }) {
  const { text, model } = state,
    answer = await run("improve", "improve", { model, parameter, change });
  if (answer && text === state.text) replace(answer.model, state.selected);
}

function sensitivity() {
  const choices = [
    ["", "Automatic"],
    ["throughput", "Throughput"],
    ...(hasDemand() ? [["fill_rate", "Fill rate"]] : []),
    ["lead_time", "Lead time"],
  ];
  const isLine = state.model.kind === "line";
  return study("sensitivity", {
    controls: [isLine && option("figure", "Rank by", { choices })],
    values: () => ({ figure: (isLine && chosen("figure", choices)) || undefined }),
    hint: "Find the bottleneck, and the changes that would pay most. Each is made alone, and the model is solved again.",
    action: "Find what pays",
    doing: "Trying changes",
    view({ figure, headline, improvements, tables: all }, current) {
      const row = (each) => [
        each.action,
        bar(["level", each.gain / improvements[0].gain]),
        signed(each.gain) + each.doubt,
        button("Try it", current && (() => improve(each)), { "aria-label": `Try ${each.text}` }),
      ];
      return [
        facts(headline),
        progress("improve", "Changing"),
        improvements.length > 0 &&
          table([["change", "", GAINS[figure] ?? "gain", ""], ...improvements.map(row)], { class: "with-bars ranked" }),
        h("details", null, h("summary", null, "Derivatives and elasticities"), table(all.at(-1))),
      ];
    },
  });
}

function allocate({ capacities, pallets }) {
  edit((model) => {
    for (const buffer of model.buffers ?? []) buffer.capacity = at(capacities, [buffer.name]) ?? buffer.capacity;
    for (const each of model.pallets ?? []) each.count = at(pallets, [each.name]) ?? each.count;
  });
}

function buffers() {
  const { buffers: all = [], pallets = [] } = state.model,
    parts = [...all, ...pallets],
    per = `/${timeUnit()}`;
  const goals = [
    ["total", "Most throughput from a total"],
    ["target", "Least space for a target"],
    ["margin", "Most profit"],
  ];
  if (hasDemand()) goals.push(["fill", "Least space for a fill rate"], ["cost", "Least cost for a fill rate"]);
  if (pallets.length) goals.push(["pallets", "Pallets only"]);
  const goal = chosen("goal", goals),
    total = rounded(
      all.reduce((sum, buffer) => sum + (Number(buffer.capacity) || 0), 0),
      12,
    );
  const limits = ({ name }) => [
    name,
    ...["least", "most"].map((end) => option(`${end} ${name}`, "", { "aria-label": `${name}: ${end}` })),
    option(`keep ${name}`, "", { type: "checkbox", "aria-label": `${name}: keep as it is` }),
  ];
  const costs = { space_cost: given("space") ?? 0, stock_cost: given("stock") ?? 0 },
    usualFill = ["fill", "cost"].includes(goal) ? USUAL_FILL_RATE : undefined;
  const aims = {
    cost: costs,
    total: { total_capacity: given("total") ?? total },
    target: { target_capability: given("target") ?? "" },
    margin: { margin: given("margin") ?? "", ...costs },
  };
  const bounds = parts.map(({ name }) => [name, ["least", "most"].map((end) => given(`${end} ${name}`) ?? null)]);
  const options = {
    ...aims[goal],
    integer: state.options.whole ?? true,
    max_lead_time: given("lead"),
    fill_rate: hasDemand() ? (given("fill") ?? usualFill) : undefined,
    choose_pallets: pallets.length > 0 && (goal === "pallets" || Boolean(state.options.pallets)),
    bounds: Object.fromEntries(bounds.filter(([, ends]) => ends.some((end) => end !== null))),
    fixed: parts.map(({ name }) => name).filter((name) => state.options[`keep ${name}`]),
  };
  return study("optimize", {
    hint: "Decide how large each buffer should be. Nothing changes until you apply the answer.",
    cures: "no_steady_state",
    action: "Optimise",
    doing: "Optimising",
    controls: [
      option("goal", "Goal", { choices: goals }),
      goal === "total" && option("total", "Total capacity", { placeholder: total }),
      goal === "target" && option("target", "Target throughput", { unit: per }),
      goal === "margin" && option("margin", "Profit on a unit"),
      ["margin", "cost"].includes(goal) && [
        option("space", "Cost of a place", { unit: per }),
        option("stock", "Cost of a unit in stock", { unit: per }),
      ],
      hasDemand() && option("fill", "Least fill rate", { placeholder: usualFill ?? "any", unit: "of 1" }),
      option("lead", "Longest lead time", { placeholder: "any", unit: timeUnit() }),
      option("whole", "Whole numbers", { type: "checkbox", checked: true }),
      pallets.length > 0 && goal !== "pallets" && option("pallets", "Choose pallets too", { type: "checkbox" }),
    ],
    more: h(
      "details",
      null,
      h("summary", null, "Limits for each buffer"),
      table([["", "least", "most", "keep as it is"], ...parts.map(limits)]),
    ),
    values: () => ({ options }),
    view: (answer, current) => [
      facts(answer.headline),
      button("Apply to the line", current && (() => allocate(answer)), { class: "primary" }),
      tables(answer),
    ],
  });
}

function transientCharts({
  times,
  time_unit: unit,
  capability,
  profit,
  availability,
  reliability,
  mean_level: levels,
}) {
  const buffers = Object.entries(levels),
    fullest = buffers.toSorted(([, a], [, b]) => b.at(-1) - a.at(-1)).slice(0, MOST_CURVES);
  return h(
    "div.charts",
    null,
    capability && curves(`Mean output per ${unit ?? "unit time"}`, times, [["output", capability]], unit),
    profit && curves("Profit so far", times, [["profit", profit]], unit),
    curves(
      "Chance",
      times,
      [
        ["delivering", availability],
        ["no stop yet", reliability],
      ],
      unit,
    ),
    fullest.length > 0 &&
      curves(buffers.length > MOST_CURVES ? "Mean levels of the fullest buffers" : "Mean levels", times, fullest, unit),
  );
}

function startUp() {
  const choices = [["", "Nothing"], ...(state.model.devices ?? []).map(({ name }) => [name, name])];
  return study("start_up", {
    hint: "Follow the model in time, from empty buffers.",
    action: "Follow the start",
    doing: "Following the start",
    controls: [
      option("until", "Until", { placeholder: "it settles", unit: timeUnit() }),
      choices.length > 1 && option("down", "Down at the start", { choices }),
    ],
    values: () => ({ until: given("until"), down: chosen("down", choices) || undefined }),
    view: (answer) => [
      transientCharts(answer.course),
      facts(answer.headline),
      h("details", null, h("summary", null, "The figures"), tables(answer)),
    ],
  });
}

function simulation() {
  const choices = [
    ["0.005", "± 0.5%"],
    ["0.001", "± 0.1%"],
    ["0.0002", "± 0.02%"],
  ];
  return study("simulate", {
    hint: "Check the figures by simulation, for up to a minute. Give a shift's length to see how much its output varies.",
    action: "Simulate",
    doing: "Simulating",
    controls: [
      option("precision", "Precision", { choices }),
      option("horizon", "Shift", { placeholder: "none", unit: timeUnit() }),
      option("wanted", "Target for a shift", { placeholder: "none" }),
    ],
    values: () => ({
      precision: Number(chosen("precision", choices)),
      horizon: given("horizon"),
      target: given("wanted"),
    }),
    view: (answer) => [
      spans("Throughput, with the ranges that hold it 19 times in 20", answer.spans),
      facts(answer.headline),
      tables(answer),
    ],
  });
}

const TABS = [
  { id: "results", title: "Results", view: results },
  { id: "scenarios", title: "Scenarios", view: scenarios },
  { id: "sensitivity", title: "Sensitivity", view: sensitivity },
  { id: "optimize", title: "Buffer sizes", view: buffers, forLines: true },
  { id: "start_up", title: "Start-up", view: startUp },
  { id: "simulate", title: "Simulation", view: simulation, forLines: true },
];

export function tabs() {
  const all = TABS.filter((tab) => !tab.forLines || state.model.kind === "line"),
    open = all.find((tab) => tab.id === state.tab) ?? all[0];
  const go = ({ id }) => (update({ tab: id }), save(), focus(`tab-${id}`));
  const onkeydown = ({ key }) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[key];
    if (step) go(all.at((all.indexOf(open) + step) % all.length));
  };
  const tab = (each) =>
    button([each.title, each !== open && jobs[each.id]?.running && " …"], () => go(each), {
      id: `tab-${each.id}`,
      role: "tab",
      "aria-selected": each === open,
      tabindex: each === open ? 0 : -1,
    });
  return h(
    "section.card",
    { "aria-label": "Results and studies" },
    h("div", { role: "tablist", onkeydown }, all.map(tab)),
    h("div", { key: open.id, role: "tabpanel", tabindex: 0, "aria-labelledby": `tab-${open.id}` }, open.view()),
  );
}
