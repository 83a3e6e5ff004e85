// The figures that follow each edit: the headline, what is wrong, and the first tab.

import { bar, legend, table, warnings } from "./charts.js";
import { button, focus, h } from "./dom.js";
import { idOf } from "./fields.js";
import { isEmpty, isSolved, jobs, limits, progress, solve } from "./jobs.js";
import { at, state, update } from "./store.js";
import { NOUNS, capital, sharesIn } from "./words.js";

const mostCards = () => (state.model.kind === "line" ? 7 : 5); // A line's are enough for a source and customers.
const NO_CARDS = [{ key: "capability", title: "throughput", text: "–" }];

/** A headline figure. The first word of its text is the number, which is set in bold. */
function card({ key, title, text }) {
  const [, figure, rest] = /^(\S*)(.*)$/s.exec(text);
  return h(
    "div",
    { key: key ?? title },
    h("dt", null, capital(title)),
    h("dd", { "data-figure": key ?? title }, h("b", null, figure), rest),
  );
}

export function headline() {
  const { cards = NO_CARDS, method } = state.solved ?? {};
  const status = isEmpty()
    ? ""
    : state.problems.length
      ? "Not solved: figures are out of date"
      : isSolved()
        ? `Method: ${method}`
        : "Solving…";
  const { bottleneck, limited_by: limitedBy } = limits(),
    limiting = bottleneck ?? limitedBy;
  return h(
    "section.headline",
    { "aria-label": "Figures", "aria-busy": !isEmpty() && !isSolved() && !state.problems.length },
    h(
      "dl.figures",
      null,
      cards.slice(0, mostCards()).map(card),
      limiting &&
        h(
          "div",
          { key: "bottleneck" },
          h("dt", null, bottleneck ? "Bottleneck" : "Limited by"),
          h("dd", { "data-figure": "bottleneck" }, h("b", null, limiting)),
        ),
    ),
    h("p.status", { role: "status" }, status),
    h("p.unseen", { role: "status" }, isSolved() && `${cards[0].title} ${cards[0].text}`),
  );
}

function show(path) {
  update({ selected: path[0] in NOUNS && path.length > 1 ? { list: path[0], index: path[1] } : null });
  focus(idOf(path.length === 2 && path[0] in NOUNS ? [...path, "name"] : path));
}

/** Why there are no figures for the draft: its problems, or a solve that takes long. */
export function hindrances() {
  const job = jobs.solve,
    current = job?.text === state.text && !job.running;
  const line = ({ text, paths }) =>
    h("p", null, text, " ", paths.length ? button("Show", () => show(paths[0]), { class: "link" }) : again);
  const again = current && button("Solve again", solve, { class: "link" });
  if (job?.running && job.slow) return h("div.card", null, progress("solve", "Solving"));
  if (current && job.cancelled && !isEmpty())
    return h("div.card", null, h("p", null, "The solve was cancelled. ", again));
  return state.problems.length > 0 && h("div.problem", { id: "problems", role: "alert" }, state.problems.map(line));
}

/** A table of devices or buffers, with a bar in each row. A click on a name selects that part. */
function withBars([header, ...rows], list, title, draw) {
  const indices = new Map(state.model[list]?.map((part, index) => [part.name, index]));
  const name = (text) =>
    button(text, indices.has(text) && (() => update({ selected: { list, index: indices.get(text) } })), {
      class: "link",
      tabindex: -1,
    });
  const row = ([text, ...cells]) => [name(text), draw(at(state.solved, [list, text])), ...cells];
  return table([[header[0], title, ...header.slice(1)], ...rows.map(row)], { class: "with-bars" });
}

export function results() {
  const { solved } = state;
  if (!solved) return h("p.hint", null, "The figures appear here, and follow every edit.");
  const drawn = (rows, k) => {
    if (solved.table_keys[k] === "devices")
      return withBars(rows, "devices", legend(state.model), (own) => bar(...sharesIn(own)));
    if (solved.table_keys[k] === "buffers")
      return withBars(rows, "buffers", "how full, on average", (own) =>
        own.share === null ? h("span.help", null, "unbounded") : bar(["level", own.share]),
      );
    return table(rows);
  };
  const more = solved.cards.slice(mostCards()).map(({ title, text }) => [title, text]);
  return h(
    "div.figures",
    null,
    warnings(solved.warnings),
    more.length > 0 && table([["figure", "value"], ...more]),
    solved.tables.map(drawn),
  );
}
