// Tables and charts. Every colour comes with a pattern or a label, and every bar with its number.

import { h } from "./dom.js";
import { number, rounded, sharesOf } from "./words.js";

const PLOT = { width: 460, height: 190, left: 46, right: 78, top: 10, bottom: 34 };

export const legend = (model) =>
  h(
    "span.legend",
    null,
    sharesOf(model).map((key) => h("span", null, h("i", { class: key }), key)),
  );

/** Rows whose first is the header. A cell is a text or a view. */
export function table([header, ...rows], props) {
  const row = ([first, ...cells]) =>
    h(
      "tr",
      null,
      h("th", { scope: "row" }, first),
      cells.map((cell) => h("td", null, cell)),
    );
  return h(
    "div.scroll",
    props,
    h(
      "table",
      null,
      h(
        "thead",
        null,
        h(
          "tr",
          null,
          header.map((cell) => h("th", { scope: "col" }, cell)),
        ),
      ),
      h("tbody", null, rows.map(row)),
    ),
  );
}

/** A bar of [class, share] pieces. */
export const bar = (...pieces) =>
  h(
    "span.bar",
    { "aria-hidden": true },
    pieces.map(([name, share]) => h("i", { class: name, style: `width: ${100 * share}%` })),
  );

export const facts = (rows) =>
  h(
    "dl.facts",
    null,
    rows.map(([name, value]) => [h("dt", null, name), h("dd", null, value)]),
  );
export const warnings = (list) =>
  list?.length > 0 &&
  h(
    "ul.warnings",
    { "aria-label": "Warnings" },
    list.map((text) => h("li", null, text)),
  );

/** Round numbers that span a range. */
function ticks(low, high, most = 5) {
  const span = high - low || Math.abs(high) || 1,
    power = 10 ** Math.floor(Math.log10(span / most));
  const step = power * [1, 2, 5, 10].find((factor) => span / (factor * power) <= most),
    first = Math.floor(low / step + 1e-9);
  return Array.from({ length: Math.max(Math.ceil(high / step - 1e-9) - first, 1) + 1 }, (_, k) =>
    rounded((first + k) * step, 12),
  );
}

const scale = (marks, from, to) => (value) => from + ((to - from) * (value - marks[0])) / (marks.at(-1) - marks[0]);
const clipped = (text, most) => ([...text].length > most ? `${[...text].slice(0, most - 1).join("")}…` : text);

/** Curves of [name, values] over time, each named at its end. */
export function curves(title, times, series, unit) {
  const { width, height, left, right, top, bottom } = PLOT,
    all = series.flatMap(([, values]) => values);
  const ys = ticks(Math.min(0, ...all), Math.max(...all), 4),
    y = scale(ys, height - bottom, top);
  const x = scale([0, times.at(-1)], left, width - right),
    xs = ticks(0, times.at(-1)).filter((t) => t <= times.at(-1) * 1.0001);
  let above = -Infinity;
  const curve = ([name, values], k) => {
    above = Math.max(above + 12, y(values.at(-1)) + 4);
    return h(
      "g",
      { class: `curve-${k % 6}` },
      h("path.curve", { d: `M${values.map((value, i) => [x(times[i]), y(value)]).join("L")}` }),
      h("text", { x: width - right + 5, y: above }, clipped(name, 13)),
    );
  };
  return h(
    "figure",
    null,
    h("figcaption", null, title),
    h(
      "svg.chart",
      { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": `${title}. The table below has the figures.` },
      ys.map((at) => [
        h("path.grid", { d: `M${left} ${y(at)}H${width - right}` }),
        h("text.end", { x: left - 6, y: y(at) + 4 }, number(at)),
      ]),
      xs.map((at) => h("text.middle", { x: x(at), y: height - bottom + 15 }, number(at))),
      h("text.middle", { x: (left + width - right) / 2, y: height - 3 }, unit ? `time (${unit})` : "time"),
      series.toSorted(([, a], [, b]) => b.at(-1) - a.at(-1)).map(curve),
    ),
  );
}

/** Figures of {name, value, uncertainty} on one axis, each with the range that holds it 19 times in 20. */
export function spans(title, rows) {
  const ends = ({ value, uncertainty }) => [
    value - Math.abs(value) * uncertainty,
    value + Math.abs(value) * uncertainty,
  ];
  const all = rows.flatMap(ends),
    least = 0.002 * Math.abs(all[0]),
    xs = ticks(Math.min(...all) - least, Math.max(...all) + least, 6);
  const x = scale(xs, 150, 610),
    height = 26 * rows.length + 24;
  const mark = (row, k) =>
    h(
      "g",
      { transform: `translate(0 ${26 * k + 14})` },
      h("text.end.strong", { x: 136, y: 4 }, clipped(row.name, 20)),
      h("path.span", { d: `M${x(ends(row)[0])} -5v10m0 -5H${x(ends(row)[1])}m0 -5v10` }),
      h("circle", { cx: x(row.value), r: 4.5 }),
      h("text.strong", { x: 628, y: 4 }, number(row.value)),
    );
  const said = rows.map((row) => `${row.name} ${number(row.value)}`).join(", ");
  return h(
    "figure.spans",
    null,
    h("figcaption", null, title),
    h(
      "svg.chart",
      { viewBox: `0 0 700 ${height}`, role: "img", "aria-label": said },
      xs.map((at) => [
        h("path.grid", { d: `M${x(at)} 0V${height - 20}` }),
        h("text.middle", { x: x(at), y: height - 5 }, number(at, 7)),
      ]),
      rows.map(mark),
    ),
  );
}
