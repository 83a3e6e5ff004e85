// The line as a picture that can be edited, with the newest figures on it.

import { legend } from "./charts.js";
import { button, classes, focus, h, menu } from "./dom.js";
import * as edits from "./edits.js";
import { isEmpty, limits } from "./jobs.js";
import { arrange, place, route, wayBack } from "./layout.js";
import { CAPTION, buffer, captionLines, captions, device, endFigures, pace, reworkWords, speed } from "./shapes.js";
import { at, edit, state, update } from "./store.js";
import { NOUNS, number, percent, sharesIn, short } from "./words.js";

const SCALES = [1.3, 1.15, 1, 0.92, 0.84, 0.78, 0.72]; // The largest is taken that shows the whole line, unwrapped if possible.

let shown = []; // The parts' boxes, as last drawn.
let connecting = null; // The part that a new link starts from, with the pointer's place if it is being dragged.
let room = 900;

export const sizer = new ResizeObserver(([{ contentRect }]) => update(void (room = contentRect.width)));

const same = (a, b) => Boolean(a && b) && a.list === b.list && a.index === b.index;
const idOf = ({ list, index }) => `node-${list}-${index}`;
const only = ({ list, index }) => ({ list, index });

/** All that a part's box shows, in words. */
function description(part, isDevice, figures) {
  const { model } = state,
    unit = model.time_unit;
  if (isDevice)
    return [
      speed(part, unit),
      ...captions(model, part),
      part.rework && `${reworkWords(part.rework)} to ${part.rework.to ?? "?"}`,
      ...sharesIn(figures ?? {}).map(([key, share]) => `${key} ${percent(share)}`),
      figures?.reworked > 0 && `reworked ${percent(figures.reworked)}`,
    ];
  return [
    `capacity ${short(part.capacity)}`,
    part.travel_time && `travel time ${short(part.travel_time)}`,
    ...["arrivals", "demand"].map((key) => part[key] && `${key} ${pace(part[key], unit)}`),
    figures && `mean level ${number(figures.mean_level, 3)}`,
    ...endFigures(figures),
  ];
}

function node(box, first, faulty) {
  const part = state.model[box.list][box.index],
    figures = at(state.solved, [box.list, part.name]);
  const isDevice = box.list === "devices",
    selected = same(box, state.selected) && !state.selected.side;
  const limiting = isDevice && limits().bottleneck === part.name,
    fault = faulty.has(`${box.list},${box.index}`);
  const said = [`${NOUNS[box.list]} ${part.name}`, ...description(part, isDevice, figures)];
  const words = [...said, limiting && "the bottleneck", fault && "has a problem"].filter(Boolean).join(", ");
  const props = {
    id: idOf(box),
    class: classes({ [box.list]: true, selected, fault, target: connecting && edits.canConnect(connecting, box) }),
    transform: `translate(${box.x} ${box.y})`,
    role: "button",
    tabindex: same(box, first) ? 0 : -1,
    "aria-label": words,
    "aria-pressed": selected,
    onfocus: () => connecting || update({ selected: only(box) }),
    onclick: () => (connecting ? finish(box) : update({ selected: only(box) })),
    onpointerup: () => connecting?.pointer && finish(box),
    onkeydown: (event) => press(event, box),
  };
  const onpointerdown = (event) => {
    event.preventDefault();
    event.target.releasePointerCapture(event.pointerId);
    begin({ ...only(box), pointer: [box.x + box.width, box.y] });
  };
  return h(
    "g.node",
    props,
    h("title", null, words),
    h("g", null, isDevice ? device(part, figures, box, limiting) : buffer(part, figures, box)),
    fault &&
      h("g.badge.alert", null, h("circle", { cy: -box.height / 2, r: 8 }), h("text", { y: 4 - box.height / 2 }, "!")),
    !part.demand && h("circle.port", { cx: box.width, r: 6, onpointerdown }),
  );
}

const devicesIn = (parts) =>
  new Map(parts.filter((box) => box.list === "devices").map((box) => [state.model.devices[box.index].name, box]));

/** The ways back for rework. A click on one selects the device that sends it. */
function waysBack(parts) {
  const devices = devicesIn(parts);
  return [...devices.values()].map((box) => {
    const { rework } = state.model.devices[box.index],
      target = devices.get(rework?.to);
    if (!target) return null;
    const corners = wayBack(box, target),
      d = `M${corners.join("L")}`;
    return h(
      "g.link.rework",
      { onclick: () => update({ selected: only(box) }) },
      h("path.reach", { d }),
      h("path", { d }),
      h("path.head", { d: `M${corners.at(-1)}l-6 -3.5v7z` }),
      h("text", { x: box.x + box.width / 2, y: corners[2][1] + 3 }, reworkWords(rework)),
    );
  });
}

function links(parts) {
  const devices = devicesIn(parts);
  return parts
    .filter((box) => box.list === "buffers")
    .flatMap((box) =>
      edits.SIDES.flatMap((side) =>
        (state.model.buffers[box.index][side] ?? [])
          .filter((name) => devices.has(name))
          .map((name) => {
            const corners = side === "upstream" ? route(devices.get(name), box) : route(box, devices.get(name));
            const [x, y] = corners.at(-1),
              d = `M${corners.join("L")}`,
              { selected } = state;
            const ratio = at(state.model.buffers[box.index], ["ratios", name]) ?? 1,
              [left, top] = corners[0];
            const alone = state.model.buffers[box.index][side].length === 1; // The ratio goes where no other link is.
            const beside = alone === (side === "upstream") ? { x: x - 11, y: y - 8 } : { x: left + 11, y: top - 8 };
            const onclick = () => update({ selected: { ...only(box), side, device: name } });
            return h(
              "g.link",
              {
                class: classes({ selected: same(box, selected) && selected.side === side && selected.device === name }),
                onclick,
              },
              h("path.reach", { d }),
              h("path", { d }),
              h("path.head", { d: `M${x} ${y}l-7 -4v8z` }),
              ratio !== 1 && h("text", beside, `×${short(ratio)}`),
            );
          }),
      ),
    );
}

function begin(from) {
  connecting = from;
  update({ selected: only(from) });
  focus(idOf(from));
}

function finish(to) {
  const from = connecting;
  connecting = null;
  if (from && to && edits.canConnect(from, to)) change((model) => edits.connect(model, only(from), only(to)));
  update();
}

addEventListener("pointerup", () => connecting?.pointer && finish(null));

function drag({ currentTarget, clientX, clientY }) {
  if (!connecting?.pointer) return;
  const { x, y } = new DOMPoint(clientX, clientY).matrixTransform(currentTarget.getScreenCTM().inverse());
  update(void (connecting.pointer = [x, y]));
}

/** An edit that keeps the focus on the diagram, if it was there. */
function change(action) {
  const within = document.activeElement.closest(".canvas");
  edit(action);
  if (within) focus(state.selected ? idOf(state.selected) : "add-device");
}

const removeSelected = () => change((model) => edits.remove(model, state.selected));

function nearest(box, direction) {
  const distance = (other) => Math.hypot(other.x + other.width / 2 - box.x - box.width / 2, other.y - box.y);
  return shown.filter((other) => (other.y - box.y) * direction > 0).sort((a, b) => distance(a) - distance(b))[0];
}

function press(event, box) {
  const k = shown.findIndex((other) => same(other, box)),
    go = (to) => to && focus(idOf(to));
  const enter = () => {
    if (connecting) return finish(box);
    update({ selected: only(box) });
    focus(`${box.list}/${box.index}/name`);
  };
  const action = {
    ArrowLeft: () => go(shown[k - 1]),
    ArrowRight: () => go(shown[k + 1]),
    ArrowUp: () => go(nearest(box, -1)),
    ArrowDown: () => go(nearest(box, 1)),
    Home: () => go(shown[0]),
    End: () => go(shown.at(-1)),
    Enter: enter,
    " ": enter,
    a: () => change((model) => edits.addDevice(model, box)),
    p: () => box.list === "devices" && change((model) => edits.addParallel(model, box.index)),
    c: () => begin(only(box)),
  }[event.key];
  if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  action();
}

function pressAnywhere({ key }) {
  if (key === "Escape") connecting ? finish(null) : update({ selected: null });
  if ((key === "Delete" || key === "Backspace") && state.selected && !connecting) removeSelected();
}

/** Go back to what is selected, from its form. */
export const focusSelected = () => state.selected && focus(idOf(state.selected));

function toolbar() {
  const { selected, model } = state,
    d = selected?.list === "devices" ? selected.index : null;
  const onDevice = (action, ...more) => d !== null && (() => edit((draft) => action(draft, d, ...more)));
  const beside = (side) => {
    // The selected buffer, or the one on that side of the selected device.
    const own = d === null ? -1 : (model.buffers ?? []).indexOf(edits.buffersOf(model, model.devices[d].name, side)[0]);
    return selected?.list === "buffers" ? selected.index : own;
  };
  const onBuffer = (b, side) =>
    b >= 0 && !model.buffers[b][edits.ENDS[side]] && (() => edit((draft) => edits.addToBuffer(draft, b, side)));
  const atEnd = (side) => {
    const open = edits.openEnd(model, side, d);
    return open >= 0 && (() => edit((draft) => edits.addEnd(draft, open, side)));
  };
  const always = (action) => !isEmpty() && (() => edit(action));
  return h(
    "div.toolbar",
    null,
    button("Add device", () => edit((draft) => edits.addDevice(draft, selected)), {
      id: "add-device",
      class: "primary",
      title: "After what is selected, or at the end (A)",
    }),
    button("Add parallel", onDevice(edits.addParallel), { title: "A second machine beside the selected one (P)" }),
    menu("Add other", [
      ["Device before", onDevice(edits.addInSeries, "upstream"), "In series, ahead of the selected device"],
      ["Merge", onBuffer(beside("downstream"), "upstream"), "One more device fills the buffer; flows add up"],
      ["Split", onBuffer(beside("upstream"), "downstream"), "One more device takes from the buffer"],
      ["Assembly", onDevice(edits.addBranch, "upstream"), "The selected device needs a second kind of part"],
      ["Disassembly", onDevice(edits.addBranch, "downstream"), "The selected device makes a second kind of part"],
      ["Source", atEnd("upstream"), "Material arrives at a first device, which no longer always has some"],
      ["Customers", atEnd("downstream"), "Demand takes from a store after a final device"],
      ["Unconnected device", () => edit(edits.addLooseDevice)],
      ["Unconnected buffer", always(edits.addLooseBuffer)],
      ["Repair crew", always(edits.addCrew), "Failed devices wait for a repairer"],
      ["Pallets", always(edits.addPallets), "Kanban or CONWIP: a limit on work in process in a segment"],
      ["Schedule", always(edits.addSchedule), "Shifts and breaks, in which devices are off"],
    ]),
    button("Connect", ["devices", "buffers"].includes(selected?.list) && (() => begin(only(selected))), {
      title: "From what is selected (C), or drag from its dot",
    }),
    button(selected?.side ? "Disconnect" : "Remove", selected && removeSelected, { title: "Delete" }),
    connecting
      ? h("span.prompt", { role: "status" }, "Choose where it leads. Escape cancels.")
      : !isEmpty() && legend(model),
  );
}

const hatch = (id, d) =>
  h(
    "pattern",
    { id, width: 4, height: 4, patternUnits: "userSpaceOnUse" },
    h("rect", { width: 4, height: 4 }),
    h("path", { d }),
  );

function picture() {
  const { model, selected } = state,
    pieces = arrange(model);
  const below = CAPTION * model.devices.reduce((most, each) => Math.max(most, captionLines(model, each)), 0);
  const tried = SCALES.map((scale) => ({ scale, ...place(pieces, room / scale, below) }));
  const seen = tried.filter(({ scale, width, height }) => width * scale <= room && height * scale <= 0.5 * innerHeight);
  const laid = seen.find((each) => !each.wrapped) ?? seen.find((each) => each.scale <= 1) ?? tried.at(-1),
    { scale } = laid;
  shown = laid.parts;
  const faulty = new Set(state.problems.flatMap((problem) => problem.paths.map((path) => path.slice(0, 2).join())));
  const first = shown.find((box) => same(box, selected)) ?? shown[0],
    from = shown.find((box) => same(box, connecting));
  const size = { width: laid.width * scale, height: laid.height * scale, viewBox: `0 0 ${laid.width} ${laid.height}` };
  const about =
    "The line. Arrow keys move, Enter edits, A adds a device, P a parallel one, C connects and Delete removes.";
  return h(
    "svg",
    { ...size, role: "group", "aria-label": about, onpointermove: drag },
    h(
      "defs",
      null,
      hatch("starved", "M-1 5l6-6M-1 1l2-2M3 5l2-2"),
      hatch("blocked", "M2 0v4"),
      hatch("down", "M1.5 2h1"),
      hatch("off", "M0 2h4"),
    ),
    h("g", null, waysBack(shown)),
    h("g", null, links(shown)),
    h(
      "g",
      null,
      shown.map((box) => node(box, first, faulty)),
    ),
    from && connecting.pointer && h("path.pending", { d: `M${from.x + from.width} ${from.y}L${connecting.pointer}` }),
  );
}

export function diagram() {
  const welcome = h(
    "div.welcome",
    null,
    h("h2", null, "Draw your line"),
    h("p", null, "Add a device, choose an example, or drop a JSON, CSV or XLSX model anywhere on this page."),
  );
  const onclick = ({ target }) => target.closest(".node, .link") || pressAnywhere({ key: "Escape" });
  return h(
    "section.card",
    { "aria-label": "Diagram" },
    toolbar(),
    h("div.canvas", { id: "canvas", tabindex: -1, onclick, onkeydown: pressAnywhere }, isEmpty() ? welcome : picture()),
  );
}
