// How the diagram draws a device and a buffer, each within its box and about the height of its links.

import { h } from "./dom.js";
import { END, bodyOf } from "./layout.js";
import { state } from "./store.js";
import { number, percent, sharesIn, short } from "./words.js";

export const CAPTION = 13; // The height of a line of words below a device.
const MOST_CAPTIONS = 4;
const ruler = document.createElement("canvas").getContext("2d");
const widths = new Map();

function fits(text, width, font) {
  const key = `${font} ${text}`;
  if (!widths.has(key)) {
    ruler.font = `${font} system-ui, sans-serif`;
    widths.set(key, ruler.measureText(text).width);
  }
  return widths.get(key) <= width;
}

/** The text, or else its two ends, since like names often differ only at the end. */
function cut(text, width, font) {
  if (fits(text, width, font)) return text;
  const letters = [...text],
    short = (n) => `${letters.slice(0, n).join("")}…${letters.slice(-3).join("")}`;
  let kept = Math.min(letters.length - 4, 24);
  while (kept > 1 && !fits(short(kept), width, font)) kept--;
  return short(kept);
}

function wrap(text, width, font) {
  const words = text.split(" ");
  let first = words.length;
  while (first > 1 && !fits(words.slice(0, first).join(" "), width, font)) first--;
  return [words.slice(0, first), words.slice(first)]
    .filter((some) => some.length)
    .map((some) => cut(some.join(" "), width, font));
}

const lasting = (time, unit) => short(time) + (typeof time === "number" && unit ? ` ${unit}` : "");
const per = (rate, unit) => short(rate) + (typeof rate === "number" && unit ? `/${unit}` : "");

/** A time or its distribution in a word or two. A distribution without a mean is only named. */
function about(time, unit) {
  if (!time?.dist) return lasting(time, unit);
  return time.mean === undefined ? time.dist : `~${lasting(time.mean, unit)}`;
}

export function speed({ rate, cycle_time: cycle, states, count }, unit) {
  const each = count > 1 ? `${count} × ` : "";
  if (states) return `${each}${Object.keys(states).length} states`;
  return each + (cycle == null ? per(rate, unit) : `${about(cycle, unit)} cycle`);
}

/** How fast arrivals or demand come. */
export function pace({ rate, interval, batch }, unit) {
  return interval == null ? per(rate, unit) : `${short(batch ?? 1)} per ${about(interval, unit)}`;
}

/** The figures of a buffer with arrivals or demand, in words. */
export const endFigures = ({ lost, fill_rate: filled, mean_backlog: backlog } = {}) =>
  [
    lost != null && `${percent(lost)} lost`,
    filled != null && `fill rate ${percent(filled)}`,
    backlog > 0 && `backlog ${number(backlog, 3)}`,
  ].filter(Boolean);

export const reworkWords = ({ share }) => `${typeof share === "number" ? number(100 * share, 3) : "?"}% rework`;

const controlWords = ({ buffer, at, until, speed: share }) =>
  `${share === 0 ? "stops" : `${number(100 * (Number(share) || 0), 3)}%`} if ${buffer ?? "?"} ${at > until ? "≥" : "≤"} ${short(at)}`;

/** The words below a device. */
export function captions(model, { name, scrap, controls }) {
  const crew = model.crews?.find((each) => each.devices?.includes(name));
  const ends = (model.pallets ?? []).flatMap((p) => [
    p.load === name && `loads ${p.name}`,
    p.unload === name && `unloads ${p.name}`,
  ]);
  const kept = (model.schedules ?? []).filter((each) => each.devices?.includes(name) ?? true);
  return [
    scrap > 0 && `${number(100 * scrap, 3)}% scrap`,
    ...(controls ?? []).map(controlWords),
    kept.length > 0 && `schedule: ${kept.map((each) => each.name).join(", ")}`,
    crew && `repaired by ${crew.name}`,
    ...ends,
  ].filter(Boolean);
}

export const captionLines = (model, part) => Math.min(captions(model, part).length, MOST_CAPTIONS);

function shownCaptions(part) {
  const all = captions(state.model, part),
    kept = MOST_CAPTIONS - 1;
  return all.length > MOST_CAPTIONS ? [...all.slice(0, kept), `and ${all.length - kept} more`] : all;
}

export function device(part, figures, { width, height }, limiting) {
  const lines = wrap(part.name, width - 12, "600 13px"),
    top = -height / 2,
    bar = width - 16;
  let x = 8;
  const piece = ([key, share]) => {
    const left = x;
    x += bar * share;
    return h("rect", { class: key, x: left, y: top + height - 14, width: Math.max(bar * share, 0), height: 8 });
  };
  return [
    part.count > 1 && h("rect.behind", { x: 4, y: top - 4, width, height, rx: 7 }),
    h("rect.body", { y: top, width, height, rx: 7 }),
    h(
      "g",
      null,
      lines.map((line, k) => h("text.name", { x: width / 2, y: top + (lines.length > 1 ? 16 + 13 * k : 22) }, line)),
    ),
    h(
      "text",
      { x: width / 2, y: top + (lines.length > 1 ? 42 : 38) },
      cut(speed(part, state.model.time_unit), width - 8, "11px"),
    ),
    h("g.figures", null, figures && sharesIn(figures).map(piece)),
    h(
      "g",
      null,
      shownCaptions(part).map((words, k) =>
        h("text", { x: width / 2, y: height / 2 + CAPTION * (k + 1) }, cut(words, width + 14, "11px")),
      ),
    ),
    limiting &&
      h(
        "g.badge",
        null,
        h("rect", { x: width / 2 - 37, y: top - 11, width: 74, height: 15, rx: 7.5 }),
        h("text", { x: width / 2, y: top }, "bottleneck"),
      ),
  ];
}

/** A tank fills from the bottom. One without a limit is open at the top, and has its mean level as a number. */
function tank(part, figures, { width, height }) {
  const level = height * Math.min(figures?.share ?? 0, 1),
    top = -height / 2,
    open = part.capacity === "unbounded";
  return [
    h("rect.tank", { y: top, width, height, rx: 3 }),
    h("rect.level.figures", { y: top + height - level, width, height: level }),
    open
      ? h("path.body", { d: `M0 ${top}v${height}h${width}v${-height}` })
      : h("rect.body", { y: top, width, height, rx: 3 }),
    open && figures && h("text.figures", { x: width / 2, y: 8 }, number(figures.mean_level, 2)),
  ];
}

/** A conveyor fills from its far end. */
function conveyor(figures, { width }) {
  const level = (width - 12) * Math.min(figures?.share ?? 0, 1),
    belt = { y: -9, width, height: 18, rx: 9 };
  return [
    h("rect.tank", belt),
    h("rect.level.figures", { x: width - 6 - level, y: -9, width: level, height: 18 }),
    h("rect.body", belt),
    [9, width - 9].map((cx) => h("circle.roller", { cx, r: 5 })),
  ];
}

/** The source of arrivals, or the customers: a broad arrow with their pace, and their figures below it. */
function end(title, keys, figures, x) {
  const width = END - 14,
    middle = width / 2 - 3;
  return h(
    "g.end",
    { transform: `translate(${x} 0)` },
    h("path", { d: `M0 -17H${width - 10}l10 17l-10 17H0z` }),
    h("text.capacity", { x: middle, y: -3 }, title),
    h("text", { x: middle, y: 11 }, cut(pace(keys, state.model.time_unit), width - 12, "11px")),
    h(
      "g.figures",
      null,
      endFigures(figures).map((words, k) => h("text", { x: middle, y: 31 + 11 * k }, words)),
    ),
  );
}

export function buffer(part, figures, box) {
  const body = bodyOf(part),
    left = part.arrivals ? END : 0,
    half = part.travel_time ? 9 : body.height / 2;
  const size = part.capacity === "unbounded" ? "∞" : short(part.capacity),
    said = part.travel_time ? `${size} · ${lasting(part.travel_time, state.model.time_unit)}` : String(size);
  return [
    h("rect.reach", { x: -12, y: -box.height / 2 - 16, width: box.width + 24, height: box.height + 32 }),
    part.arrivals && [h("path.joint", { d: `M${END - 14} 0h14` }), end("arrivals", part.arrivals, figures, 0)],
    part.demand && [
      h("path.joint", { d: `M${left + body.width} 0h14` }),
      end("customers", part.demand, figures, left + body.width + 14),
    ],
    h(
      "g",
      { transform: `translate(${left} 0)` },
      h("g", null, part.travel_time ? conveyor(figures, body) : tank(part, figures, body)),
      h("text.capacity", { x: body.width / 2, y: -half - 6 }, cut(said, body.width + 38, "600 11px")),
      wrap(part.name ?? "", part.arrivals || part.demand ? body.width + 26 : body.width + 42, "11px").map((line, k) =>
        h("text", { x: body.width / 2, y: half + 14 + 11 * k }, line),
      ),
    ),
  ];
}
