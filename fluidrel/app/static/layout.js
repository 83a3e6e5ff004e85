// Where the diagram's parts go. Flow runs from left to right, branches lie below, and a long line goes on in a new band.
// A draft may be in pieces or have loops, and is drawn all the same.

import { stations } from "./edits.js";

export const CARD = { width: 108, height: 62 },
  END = 116; // The width that a source or customers add to a buffer.
const TANK = { width: 28, height: 38 },
  BELT = { width: 66, height: 38 };
const GAP = 23,
  STACK = 10,
  LANE_GAP = 22,
  BAND_GAP = 34,
  MARGIN = 26,
  WAY = 12; // The height that a way back for rework takes above its lane.

/** The size of a buffer itself, without a source or customers beside it. */
export const bodyOf = (buffer) => (buffer.travel_time ? BELT : TANK);

/**
 * For each device with rework, by index, how high its way back runs, from 1 on. Its `level` is above the ways that it
 * may meet within one band, and its `rank` above all shorter ones.
 */
function wayHeights(model) {
  const indices = new Map(model.devices.map((device, d) => [device.name, d])),
    heights = new Map();
  const spans = model.devices
    .flatMap(({ rework }, d) => (indices.has(rework?.to) ? [[d, indices.get(rework.to)]] : []))
    .map(([d, to]) => ({ d, first: Math.min(d, to), last: Math.max(d, to) }))
    .sort((a, b) => a.last - a.first - (b.last - b.first));
  for (const { d, first, last } of spans) {
    const met = spans.filter((other) => other.first <= last && first <= other.last);
    const level = 1 + Math.max(...met.map((other) => heights.get(other.d)?.level ?? 0));
    heights.set(d, { level, rank: heights.size + 1 });
  }
  return heights;
}

/** Nodes are stations and buffers. Each has `parts`, its devices or itself, and `links` to its neighbours. */
function graph(model) {
  const nodes = [],
    nodeOf = new Map(),
    ways = wayHeights(model);
  for (const group of stations(model)) {
    const parts = group.map((index) => ({ list: "devices", index, ...CARD, way: ways.get(index) }));
    nodes.push({ parts, links: new Map() });
    for (const d of group) nodeOf.set(model.devices[d].name, nodes.at(-1));
  }
  (model.buffers ?? []).forEach((buffer, index) => {
    const { width, height } = bodyOf(buffer),
      ends = [buffer.arrivals, buffer.demand].filter(Boolean).length;
    const part = { list: "buffers", index, width: width + END * ends, height };
    const node = { parts: [part], links: new Map(), isBuffer: true };
    for (const [side, step] of [
      ["upstream", -1],
      ["downstream", 1],
    ]) {
      for (const other of (buffer[side] ?? []).map((name) => nodeOf.get(name)).filter(Boolean)) {
        node.links.set(other, step);
        other.links.set(node, -step);
      }
    }
    nodes.push(node);
  });
  return nodes;
}

/** The piece that holds `root`, as a tree from there. Its nodes get columns, and children with the longest first. */
function grow(root) {
  const piece = new Set([root]);
  root.column = 0;
  for (const node of piece) {
    node.children = [...node.links.keys()].filter((other) => !piece.has(other));
    for (const child of node.children) piece.add(Object.assign(child, { column: node.column + node.links.get(child) }));
  }
  for (const node of [...piece].reverse()) {
    node.children.sort((a, b) => b.depth - a.depth);
    node.depth = 1 + (node.children[0]?.depth ?? 0);
  }
  return [...piece];
}

/** A node's longest branch stays in its lane, and each other takes the first lane that is free below. */
function chooseLanes(root) {
  const lowest = new Map(),
    waiting = [[root, 0]];
  while (waiting.length) {
    const [first, least] = waiting.pop(),
      path = [first];
    for (let next; (next = path.at(-1).children.find((child) => child.column !== path.at(-2)?.column));)
      path.push(next);
    const lane = path.reduce((most, node) => Math.max(most, (lowest.get(node.column) ?? -1) + 1), least);
    for (const node of path) {
      node.lane = lane;
      for (const step of [-1, 0, 1])
        lowest.set(node.column + step, Math.max(lane, lowest.get(node.column + step) ?? 0));
    }
    for (const node of path) {
      for (const child of node.children.toReversed()) if (child.lane === undefined) waiting.push([child, lane]);
    }
  }
}

/** The connected pieces, each as a list of columns of nodes. */
export function arrange(model) {
  const pieces = [];
  for (const node of graph(model)) {
    if (node.lane !== undefined) continue;
    const found = grow(node),
      ends = (step) => found.filter((each) => ![...each.links.values()].includes(step));
    const [sources, sinks] = [ends(-1), ends(1)];
    const root = (sources.length < sinks.length ? sources[0] : sinks[0]) ?? node,
      piece = grow(root);
    chooseLanes(root);
    const first = Math.min(...piece.map((each) => each.column)),
      columns = [];
    for (const each of piece) (columns[each.column - first] ??= []).push(each);
    pieces.push(columns);
  }
  return pieces;
}

const widthOf = (column) => Math.max(...column.map((node) => node.parts[0].width));

/** Cut a piece into bands that fit, but only before a station, and only where a single link has to be carried over. */
function bands(columns, room) {
  const canCut = (c) =>
    !columns[c][0].isBuffer &&
    columns[c].flatMap((node) => [...node.links.values()].filter((step) => step < 0)).length === 1;
  const found = [];
  let from = 0,
    cut = 0,
    used = 0;
  for (let c = 0; c < columns.length; c++) {
    if (c > from && canCut(c)) cut = c;
    used += widthOf(columns[c]) + GAP;
    if (used - GAP > room && cut > from) {
      found.push(columns.slice(from, cut));
      [from, c, used] = [cut, cut - 1, 0];
    }
  }
  return [...found, columns.slice(from)];
}

/** As few bands as fit, but of about one length, so that no device is left alone in the last. */
function evenBands(columns, widest) {
  let room = widest,
    best = bands(columns, room);
  for (let next; best.length > 1 && room > 0 && (next = bands(columns, (room -= CARD.width))).length === best.length;)
    best = next;
  const alone = best.length > 2 && best.at(-1).length === 1;
  const last = alone ? bands(best.slice(-2).flat(), 0.7 * widest) : [];
  return last.length === 2 ? [...best.slice(0, -2), ...last] : best;
}

/** Every part's box, in reading order, within `width` if that can be. `below` is the room for words under a device. */
export function place(pieces, width, below) {
  const parts = [],
    pitch = CARD.height + below + STACK;
  let top = MARGIN - 8,
    right = 0;
  const all = pieces.flatMap((piece) => evenBands(piece, width - 2 * MARGIN));
  const wrapped = all.length > pieces.length,
    heightOf = ({ way }) => way?.[wrapped ? "rank" : "level"] ?? 0;
  const heights = pieces.flat(2).flatMap((node) => node.parts.map(heightOf));
  const above = WAY * heights.reduce((most, height) => Math.max(most, height), 0);
  for (const columns of all) {
    const band = { top, left: MARGIN },
      lanes = new Map();
    let x = MARGIN;
    for (const column of columns) {
      for (const node of column) lanes.set(node.lane, [...(lanes.get(node.lane) ?? []), [node, x, widthOf(column)]]);
      x += widthOf(column) + GAP;
    }
    band.right = x - GAP;
    for (const [, members] of [...lanes].sort(([a], [b]) => a - b)) {
      const rows = Math.max(...members.map(([node]) => node.parts.length));
      top += above;
      for (const [node, left, taken] of members) {
        const first = top + CARD.height / 2 + ((rows - node.parts.length) * pitch) / 2;
        const around = { band, laneTop: top, columnRight: left + taken };
        node.parts.forEach((part, k) =>
          parts.push({ ...part, way: heightOf(part), x: left, y: first + k * pitch, ...around }),
        );
      }
      top += rows * pitch - STACK + LANE_GAP;
    }
    top += BAND_GAP - LANE_GAP;
    right = Math.max(right, band.right);
  }
  return { parts, wrapped, width: right + MARGIN, height: top - BAND_GAP + MARGIN - 6 };
}

/** The corners of a link. Links that share a buffer join beside it. */
export function route(from, to) {
  const start = [from.x + from.width, from.y],
    end = [to.x, to.y];
  if (from.band === to.band && to.x > from.x) {
    const bend = from.columnRight + GAP / 2 + (from.list === "buffers" ? 2 : -3);
    return from.y === to.y ? [start, end] : [start, [bend, from.y], [bend, to.y], end];
  }
  const out = (from.band === to.band ? from.columnRight : from.band.right) + 16,
    back = to.x - 17;
  const over = to.band.top - (from.band === to.band ? 10 : BAND_GAP / 2 - 2);
  return [start, [out, from.y], [out, over], [back, over], [back, to.y], end];
}

/** The corners of the way back from a device to one at its own or an earlier station. It runs above their lanes. */
export function wayBack(from, to) {
  const [start, end] = [
    [from.x + from.width, from.y - 20],
    [to.x, to.y - 20],
  ];
  const [out, back] = [start[0] + 6, end[0] - 10],
    [high, low] = [to, from].map((box) => box.laneTop - 8 - WAY * from.way);
  const margin = from.band.left - 19 - 1.5 * (from.way % 5);
  const between = high === low ? [] : from.band === to.band ? [[back, low]] : [low, high].map((y) => [margin, y]);
  return [start, [out, start[1]], [out, low], ...between, [back, high], [back, end[1]], end];
}
