// Opening and fitting the files that the user uploads, and downloading others.

import { facts, table, warnings } from "./charts.js";
import { button, h } from "./dom.js";
import { isEmpty, jobs, progress, run } from "./jobs.js";
import { replace, state, update } from "./store.js";
import { label } from "./words.js";

const WRONG_COLUMNS = ["missing_column", "unknown_key"]; // Codes which say that a table's columns are not a model's.

let reading = null; // The file in the dialog: {file, task, options}. The task is "load" or "fit".

export const say = (text, notes = []) => update({ message: { text, notes } });

/** An option's text without the shell quotes that it has if it was copied from a message. */
const bare = (text) => text.trim().replace(/^(['"])(.*)\1$/, "$2");

function opened(name, { model, warnings: notes }) {
  replace(model);
  update({ message: null });
  if (notes.length) say(`Opened ${name}.`, notes);
}

export async function openExample(name) {
  const answer = await run("file", "example", { name });
  if (answer) opened(name, answer);
}

function close() {
  jobs.reading?.control.abort();
  update(void (reading = null));
}

/** Read the dialog's file. Resolves to whether that worked. A model opens at once, and a log's fit is shown first. */
async function read() {
  const own = reading,
    { file, task } = own,
    known = state.start.options[task],
    limit = state.start.limits[task];
  const filled = Object.entries(own.options).filter(([key, text]) => key in known && text.trim());
  const values = filled.map(([key, text]) => [key, known[key].several ? text.split(";").map(bare) : bare(text)]);
  own.tooLarge = file.size > limit && `This file is larger than the limit of ${limit / 1e6} MB; split or shorten it.`;
  if (own.tooLarge) return update(void delete jobs.reading);
  const answer = await run(
    "reading",
    task,
    { options: Object.fromEntries(values), ...(task === "fit" && { model: state.model }) },
    { file },
  );
  if (answer && task === "load" && own === reading) {
    close();
    opened(file.name, answer);
  }
  return Boolean(answer);
}

/** Without a task, a table is tried as a model and then as a log. */
export async function take(file, task) {
  const device =
    state.selected?.list === "devices" ? state.model.devices[state.selected.index] : state.model.devices?.[0];
  const own = (reading = { file, task: task ?? "load", options: { name: device?.name ?? "" } });
  if ((await read()) || task || own !== reading || jobs.reading?.cancelled || /\.json$/i.test(file.name)) return;
  const asModel = jobs.reading?.problems;
  own.task = "fit";
  if ((await read()) || own !== reading || own.task !== "fit" || !jobs.reading?.problems) return;
  const meantAsModel = asModel && !WRONG_COLUMNS.includes(asModel[0].code);
  if (meantAsModel) [own.task, jobs.reading.problems] = ["load", asModel];
  else own.asModel = asModel;
  update();
}

export function chooseFile(task) {
  const input = Object.assign(document.createElement("input"), {
    type: "file",
    onchange: () => take(input.files[0], task),
  });
  input.accept = `${task === "load" ? ".json," : ""}.csv,.tsv,.tab,.txt,.xlsx,.xlsm`;
  input.click();
}

function saveAs(content, suffix) {
  const stem =
    (state.model.name ?? "")
      .replace(/[^\p{L}\p{N}]+/gu, " ")
      .trim()
      .slice(0, 60) || "line";
  const href = URL.createObjectURL(new Blob([content], { type: "application/octet-stream" }));
  Object.assign(document.createElement("a"), { href, download: stem + suffix }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export async function download(what) {
  const { model } = state,
    answer = await run("file", "download", { model, what });
  if (answer)
    saveAs(
      Uint8Array.from(atob(answer.content), (letter) => letter.charCodeAt(0)),
      answer.suffix,
    );
  else if (what === "model" && jobs.file.problems) {
    saveAs(JSON.stringify(model, null, 2), " (draft).json");
    say("The model could not be checked, so it was downloaded as it stands.");
  }
}

function fitted(answer) {
  const apply = () => {
    replace(answer.model, state.selected);
    say(`The distributions fitted to ${reading.file.name} are now in the line.`);
    close();
  };
  const refusal = isEmpty() ? "draw or open the line first, with devices of these names" : answer.refusal;
  return h(
    "div",
    null,
    facts(answer.headline),
    answer.tables.map((rows) => table(rows)),
    warnings(answer.warnings),
    refusal
      ? h("p.problem", { role: "alert" }, `These distributions cannot be put into the line: ${refusal}`)
      : button("Put into the line", apply, { class: "primary" }),
  );
}

export function dialog() {
  if (!reading) return null;
  const { file, task, options } = reading,
    job = jobs.reading,
    known = state.start.options[task];
  const helpful = [...(job?.problems ?? []), job?.answer].flatMap((each) => each?.options ?? []),
    named = (key) => helpful.includes(key),
    needsOptions = Boolean(job?.problems || (job?.answer?.refusal && Object.keys(known).some(named)));
  const box = ([key, { help, several }]) =>
    h(
      "div.option",
      { key, class: named(key) && "named" },
      h("label", { for: `reading-${key}` }, label(key)),
      h("input", {
        id: `reading-${key}`,
        value: options[key] ?? "",
        oninput: ({ target }) => (options[key] = target.value),
        autocomplete: "off",
      }),
      h("p.help", null, help, several && " Separate several with semicolons."),
    );
  const kind = (own, title) =>
    h(
      "label.check",
      null,
      h("input", {
        type: "radio",
        name: "kind",
        checked: own === task,
        onchange: () => (Object.assign(reading, { task: own, asModel: null }), read()),
      }),
      title,
    );
  return h(
    "dialog",
    { "aria-labelledby": "reading-title", onclose: close },
    h(
      "header",
      null,
      h("h2", { id: "reading-title" }, file.name),
      button("Close", () => document.querySelector("dialog").close()),
    ),
    h("div.controls", null, kind("load", "A model, or a table of machines"), kind("fit", "A log of stops or states")),
    reading.tooLarge && h("p.problem", { role: "alert" }, reading.tooLarge),
    progress("reading", task === "fit" ? "Fitting" : "Reading"),
    reading.asModel &&
      !job?.answer &&
      h("p.hint", null, `Nor could it be read as a table of machines: ${reading.asModel[0].text}`),
    task === "fit" && job?.answer && fitted(job.answer),
    h(
      "details",
      { open: needsOptions && "" },
      h("summary", null, "How to read it"),
      h(
        "form",
        { onsubmit: (event) => (event.preventDefault(), read()) },
        h("p.hint", null, "A message that names an option, such as --sheet, means the box of that name."),
        h("div.options", null, Object.entries(known).map(box)),
        h("button.primary", null, "Read again"),
      ),
    ),
  );
}
