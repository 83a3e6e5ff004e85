// Work that the server does for the page: the solve that follows each edit, and the jobs that the user starts.

import { call } from "./api.js";
import { button, h } from "./dom.js";
import { state, update } from "./store.js";

const PATIENCE = 1500; // Milliseconds that an outdated solve may take, before its process is ended for a newer one.
const QUIET = 400; // Milliseconds without an edit, before work that can wait.
const QUICK = 0.5; // Seconds for a solve, past which the bottleneck is found only when asked for.

/** By name: {text, running, progress, notice}, and in the end {answer} or {problems}. `text` is the draft it is for. */
export const jobs = {};

/** Start a job in place of any other of its name, whose reply is then dropped. Resolves to the answer, if any. */
export async function run(name, task, values, { file, ended } = {}) {
  const previous = jobs[name];
  previous?.control.abort();
  const job = (jobs[name] = { text: state.text, running: true, control: new AbortController(), previous });
  const told = (news) =>
    update(void Object.assign(job, "progress" in news && { notice: null, compiling: false }, news));
  delete previous?.previous;
  job.started = performance.now();
  const watch = setTimeout(told, PATIENCE, { slow: true });
  update();
  const reply = await call(task, values, { file, signal: job.control.signal, told });
  clearTimeout(watch);
  update(void Object.assign(job, reply ?? { cancelled: true }, { running: false, previous: null }));
  ended?.(job);
  return reply?.answer;
}

export const isEmpty = () => state.model.kind === "line" && !state.model.devices?.length;
export const isSolved = () => state.solved?.text === state.text && !state.problems.length;

/** What limits the draft's throughput, as far as that is known: a `bottleneck`, or a buffer that it is `limited_by`. */
export function limits() {
  const isCurrent = (job) => job?.answer?.figure === "capability" && job.text === state.text;
  return [jobs.sensitivity, jobs.bottleneck].find(isCurrent)?.answer ?? {};
}

let timer, asked;

/** Keep the figures up with the draft. One solve runs at a time, so a slow answer can never follow a newer one. */
export function follow() {
  const job = jobs.solve;
  if (isEmpty()) {
    job?.control.abort();
    asked = null;
    if (state.solved || state.problems.length) update({ solved: null, problems: [] });
  } else if (asked !== state.text) {
    const left = job?.running ? PATIENCE - (performance.now() - job.started) : 0;
    if (job?.running && job.compiling) return; // The next solve would only begin that again.
    clearTimeout(timer);
    if (left > 0) timer = setTimeout(follow, left);
    else solve();
  }
}

export function solve() {
  const ended = ({ answer, problems, text }) => {
    if (answer) update({ solved: { ...answer, text }, problems: [] });
    else if (problems && text === state.text) update({ problems });
    if (answer && text === state.text) timer = setTimeout(findBottleneck, QUIET);
  };
  asked = state.text;
  run("solve", "solve", { model: state.model }, { ended });
}

async function findBottleneck() {
  const worthwhile = isSolved() && state.solved.seconds < QUICK && state.model.devices?.length > 1;
  if (!worthwhile || jobs.bottleneck?.running || jobs.bottleneck?.text === state.text) return;
  await run("bottleneck", "bottleneck", { model: state.model });
  findBottleneck();
}

/** A running job's progress bar and Cancel button, or else why it has no answer. */
export function progress(name, doing) {
  const job = jobs[name];
  if (job?.problems)
    return h(
      "div.problem",
      { role: "alert" },
      job.problems.map((each) => h("p", null, each.text)),
    );
  if (job?.cancelled) return h("p.hint", { role: "status" }, "Cancelled.");
  if (!job?.running) return null;
  const known = job.progress != null;
  return h(
    "div.progress",
    null,
    h("progress", { key: known, "aria-label": doing, ...(known && { value: job.progress }) }),
    h("span", { role: "status" }, job.notice ?? `${doing}…`),
    known && h("span", null, `${Math.round(100 * job.progress)}%`),
    button("Cancel", () => job.control.abort()),
  );
}
