// Changes to the shape of a line. Each alters the draft that it is given, and returns what to select.

import { newCapacity, newPace, newTimes } from "./starters.js";
import { at, put } from "./store.js";

export const LISTS = ["devices", "buffers", "crews", "pallets", "schedules"];
export const SIDES = ["upstream", "downstream"];
export const FAILURE_KEYS = ["mtbf", "failure_rate", "uptime", "mttr", "repair_rate", "downtime", "availability"];
export const ENDS = { upstream: "arrivals", downstream: "demand" }; // What a buffer has in place of devices on a side.
const OTHER = { upstream: "downstream", downstream: "upstream" };

const OWN_KEYS = ["scrap", "rework", "controls"]; // A device in parallel copies these, and one in series does not.

export const names = (model) => LISTS.flatMap((list) => (model[list] ?? []).map((part) => part.name));

const groupsOfDevices = (model) => [...(model.crews ?? []), ...(model.schedules ?? [])];

/** The buffers that have this device on this side. */
export const buffersOf = (model, name, side) => (model.buffers ?? []).filter((buffer) => buffer[side]?.includes(name));

export function freshName(taken, stem) {
  const used = new Set(taken);
  for (let number = 1; ; number++) if (!used.has(stem + number)) return stem + number;
}

/** The devices, by index, in groups that have the same buffers on both sides. */
export function stations(model) {
  const links = new Map(model.devices.map((device) => [device.name, []])),
    groups = new Map();
  (model.buffers ?? []).forEach((buffer, b) => {
    for (const side of SIDES) for (const name of buffer[side] ?? []) links.get(name)?.push(side + b);
  });
  model.devices.forEach((device, d) => {
    const key = links.get(device.name).join() || (model.buffers?.length ? d : "shop");
    groups.has(key) ? groups.get(key).push(d) : groups.set(key, [d]);
  });
  return [...groups.values()];
}

const stationOf = (model, d) =>
  stations(model)
    .find((group) => group.includes(d))
    .map((i) => model.devices[i].name);

/** The devices that a device can send rework to: those of its own station, and of the ones before it in series. */
export function reworkTargets(model, d) {
  const targets = new Set(stationOf(model, d));
  for (const name of targets) {
    const [buffer, ...others] = buffersOf(model, name, "downstream"),
      before = model.devices.findIndex((device) => device.name === buffer?.upstream?.[0]);
    if (before < 0 || others.length || Object.values(buffer.ratios ?? {}).some((ratio) => ratio !== 1)) continue;
    const station = stationOf(model, before),
      alone = buffersOf(model, station[0], "upstream").length === 1 && station.length === buffer.upstream.length;
    if (alone && buffer.downstream.every((other) => targets.has(other))) for (const each of station) targets.add(each);
  }
  return model.devices.map((device) => device.name).filter((name) => targets.has(name));
}

/** Whether no other device comes on this side of a device. A source or customers may. */
const isOutermost = (model, { name }, side) => buffersOf(model, name, OTHER[side]).every((each) => each[ENDS[side]]);
const select = (model, list, part) => ({ list, index: model[list].indexOf(part) });

/** A new device starts as a copy of its neighbour, whose numbers are at least of the right size. */
function newDevice(model, like = model.devices.at(-1), place = model.devices.length) {
  const device = { name: "", ...structuredClone(like ?? { rate: 10, mtbf: 90, mttr: 10 }) };
  device.name = freshName(names(model), "M");
  for (const key of ["count", ...OWN_KEYS]) delete device[key];
  model.devices.splice(place, 0, device);
  return device;
}

function newBuffer(model, links) {
  const capacity = newCapacity(model);
  const buffer = { name: freshName(names(model), "B"), capacity, upstream: [], downstream: [], ...links };
  (model.buffers ??= []).push(buffer);
  return buffer;
}

export function attach(buffer, side, name, ratio) {
  if (!(buffer[side] ??= []).includes(name)) buffer[side].push(name);
  if (ratio !== undefined) put(buffer, ["ratios", name], ratio);
}

export function detach(buffer, side, name) {
  buffer[side] = buffer[side].filter((other) => other !== name);
  if (buffer.ratios) delete buffer.ratios[name];
}

export const addLooseDevice = (model) => select(model, "devices", newDevice(model));
export const addLooseBuffer = (model) => select(model, "buffers", newBuffer(model));

/** A device on this side of a station, with a buffer of its own between them: an assembly, or a disassembly. */
export function addBranch(model, d, side) {
  const station = stationOf(model, d),
    device = newDevice(model, model.devices[d], d + (side === "downstream"));
  newBuffer(model, { [side]: [device.name], [OTHER[side]]: station });
  return select(model, "devices", device);
}

/** A device in series on this side of a station. It takes over the station's buffers on that side. */
export function addInSeries(model, d, side) {
  const station = stationOf(model, d),
    own = model.devices[d].name,
    buffers = buffersOf(model, own, OTHER[side]);
  const selected = addBranch(model, d, side);
  for (const buffer of buffers) {
    attach(buffer, OTHER[side], model.devices[selected.index].name, at(buffer, ["ratios", own]));
    for (const name of station) detach(buffer, OTHER[side], name);
  }
  return selected;
}

/** The index of a device with no buffer on this side: the `wanted` one, or else the outermost; or -1. */
export function openEnd(model, side, wanted) {
  const isOpen = (device) => device && !buffersOf(model, device.name, OTHER[side]).length;
  if (isOpen(model.devices[wanted])) return wanted;
  return side === "upstream" ? model.devices.findIndex(isOpen) : model.devices.findLastIndex(isOpen);
}

/** A buffer with arrivals upstream of a station, or one with demand downstream of it. */
export function addEnd(model, d, side) {
  const station = stationOf(model, d),
    stem = side === "upstream" ? "source" : "store";
  const name = names(model).includes(stem) ? freshName(names(model), `${stem} `) : stem;
  return select(model, "buffers", newBuffer(model, { name, [OTHER[side]]: station, [ENDS[side]]: newPace(station) }));
}

/** A device after what is selected, or else at the end of the line. */
export function addDevice(model, selected) {
  if (!model.devices.length) return addLooseDevice(model);
  if (selected?.list === "devices") return addInSeries(model, selected.index, "downstream");
  const buffer = selected?.list === "buffers" ? model.buffers[selected.index] : null;
  if (buffer && !buffer.demand) {
    const takers = [...(buffer.downstream ?? [])],
      added = addToBuffer(model, selected.index, "downstream");
    const next = takers.length && newBuffer(model, { upstream: [model.devices[added.index].name] });
    for (const name of takers) {
      attach(next, "downstream", name, at(buffer, ["ratios", name]));
      detach(buffer, "downstream", name);
    }
    return added;
  }
  const last = model.devices.findLastIndex((device) =>
    buffer ? buffer.upstream?.includes(device.name) : isOutermost(model, device, "downstream"),
  );
  return addInSeries(model, Math.max(last, 0), "downstream");
}

export function addParallel(model, d) {
  const like = model.devices[d],
    device = newDevice(model, like, d + 1);
  for (const key of OWN_KEYS) if (like[key]) device[key] = structuredClone(like[key]);
  for (const side of SIDES) {
    for (const buffer of buffersOf(model, like.name, side))
      attach(buffer, side, device.name, at(buffer, ["ratios", like.name]));
  }
  for (const { devices } of groupsOfDevices(model)) if (devices?.includes(like.name)) devices.push(device.name);
  return select(model, "devices", device);
}

/** One more device on a side of a buffer: a merge, or a split. */
export function addToBuffer(model, b, side) {
  const buffer = model.buffers[b],
    device = newDevice(
      model,
      model.devices.find((d) => d.name === buffer[side]?.[0]),
    );
  attach(buffer, side, device.name);
  return select(model, "devices", device);
}

export const canConnect = (from, to) => from.list !== to.list || (from.list === "devices" && from.index !== to.index);

/** Let material flow from one part to another. Two devices get a buffer between their stations. */
export function connect(model, from, to) {
  const [source, target] = [from, to].map(({ list, index }) => model[list][index]);
  if (from.list === "buffers") attach(source, "downstream", target.name);
  else if (to.list === "buffers") attach(target, "upstream", source.name);
  else {
    const [upstream, downstream] = [from, to].map(({ index }) => stationOf(model, index));
    const apart = upstream.includes(target.name) && { upstream: [source.name], downstream: [target.name] };
    return select(model, "buffers", newBuffer(model, apart || { upstream, downstream }));
  }
  return to;
}

export function remove(model, { list, index, side, device }) {
  if (side) {
    detach(model.buffers[index], side, device);
    return { list, index };
  }
  const had = (model.buffers ?? []).map((buffer) => buffer.name);
  if (list === "devices") forget(model, index);
  const [part] = model[list].splice(index, 1);
  if (list === "devices") closeGap(model, part.name);
  const gone = had.filter((name) => !model.buffers.some((buffer) => buffer.name === name));
  for (const each of model.devices) each.controls &&= each.controls.filter(({ buffer }) => !gone.includes(buffer));
  return list === "devices" && model.devices.length ? { list, index: Math.max(index - 1, 0) } : null;
}

/** Take a device out of crews, schedules and pallets. Its rework goes to its station, or else to the next one. */
function forget(model, d) {
  const { name } = model.devices[d];
  const heir =
    stationOf(model, d).find((other) => other !== name) ?? buffersOf(model, name, "upstream")[0]?.downstream?.[0];
  for (const device of model.devices) if (device.rework?.to === name) device.rework.to = heir;
  for (const group of groupsOfDevices(model)) group.devices &&= group.devices.filter((other) => other !== name);
  model.crews &&= model.crews.filter((crew) => crew.devices?.length);
  model.schedules &&= model.schedules.filter((schedule) => schedule.devices?.length !== 0);
  for (const pallets of model.pallets ?? []) {
    for (const end of ["load", "unload"]) if (pallets[end] === name) delete pallets[end];
  }
}

/** Remove a device. Its input buffer then feeds what its output buffer fed, and buffers that join nothing go. */
function closeGap(model, name) {
  const [outputs, inputs] = SIDES.map((side) => buffersOf(model, name, side));
  for (const buffer of outputs) detach(buffer, "upstream", name);
  for (const buffer of inputs) detach(buffer, "downstream", name);
  const ends = inputs.filter((buffer) => !buffer.downstream.length);
  const starts = outputs.filter((buffer) => !buffer.upstream.length);
  const join = (from, to, side) => from[side]?.forEach((other) => attach(to, side, other, at(from, ["ratios", other])));
  const inSeries = inputs.length === 1 && outputs.length === 1;
  const store = starts.length === 1 && starts[0].demand && starts[0]; // The customers stay, and the input buffer goes.
  if (ends.length && store) for (const buffer of ends) join(buffer, store, "upstream");
  else if (ends.length && starts.length) for (const buffer of ends) join(starts[0], buffer, "downstream");
  else if (inSeries && ends.length)
    join(ends[0], outputs[0], "upstream"); // It fed a merge.
  else if (inSeries && starts.length) join(starts[0], inputs[0], "downstream"); // It took from a split.
  const stationAt = new Map(stations(model).flatMap((group) => group.map((d) => [model.devices[d].name, group])));
  const idle = (others = []) => new Set(others.map((other) => stationAt.get(other))).size < 2; // Or it awaits a device.
  const joined = ends.length && starts.length ? (store ? ends : [starts[0]]) : inSeries ? [...starts, ...ends] : [];
  const left = starts.filter((buffer) => !buffer.upstream.length);
  const gone = [...left, ...ends.filter((buffer) => !buffer.downstream.length)].filter(
    (buffer) => joined.includes(buffer) || idle([...(buffer.upstream ?? []), ...(buffer.downstream ?? [])]),
  );
  model.buffers &&= model.buffers.filter((buffer) => !gone.includes(buffer));
}

/** The same entries in the same order, with one key changed. */
export const rekeyed = (entries, old, name) =>
  Object.fromEntries(Object.entries(entries).map(([key, value]) => [key === old ? name : key, value]));

export function rename(model, list, index, name) {
  const old = model[list][index].name,
    swap = (each) => (each === old ? name : each);
  model[list][index].name = name;
  for (const { rework, controls } of model.devices) {
    if (list === "devices" && rework) rework.to = swap(rework.to);
    if (list === "buffers") for (const control of controls ?? []) control.buffer = swap(control.buffer);
  }
  if (list !== "devices") return;
  for (const buffer of model.buffers ?? []) {
    for (const side of SIDES) buffer[side] &&= buffer[side].map(swap);
    buffer.ratios &&= rekeyed(buffer.ratios, old, name);
  }
  for (const group of groupsOfDevices(model)) group.devices &&= group.devices.map(swap);
  for (const pallets of model.pallets ?? []) for (const end of ["load", "unload"]) pallets[end] = swap(pallets[end]);
}

export function addCrew(model) {
  const free = model.devices.map((d) => d.name).filter((name) => !model.crews?.some((c) => c.devices?.includes(name)));
  (model.crews ??= []).push({ name: freshName(names(model), "crew "), size: 1, devices: free });
  return { list: "crews", index: model.crews.length - 1 };
}

export function addPallets(model) {
  const [load, unload] = SIDES.map((side) => model.devices.find((device) => isOutermost(model, device, side))?.name);
  const count = Math.ceil(Number(model.buffers?.[0]?.capacity)) || 10;
  (model.pallets ??= []).push({ name: freshName(names(model), "pallets "), count, load, unload });
  return { list: "pallets", index: model.pallets.length - 1 };
}

export function addSchedule(model) {
  const times = newTimes(model, model.time_unit ? "hours" : "period");
  (model.schedules ??= []).push({ name: freshName(names(model), "schedule "), ...times });
  return { list: "schedules", index: model.schedules.length - 1 };
}
