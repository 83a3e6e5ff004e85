// Forms for any part of a model, made from its JSON Schema, so that a new key needs no work here.

import { button, focus, h } from "./dom.js";
import {
  ENDS,
  FAILURE_KEYS,
  LISTS,
  attach,
  detach,
  freshName,
  names,
  rekeyed,
  rename,
  reworkTargets,
} from "./edits.js";
import { checkBox, choice, idOf, numberBox, problem, removeButton, row, set, textBox } from "./fields.js";
import { isSolved } from "./jobs.js";
import { newCapacity, newControl, newDistribution, newPace, newTimes } from "./starters.js";
import { at, edit, put, state } from "./store.js";
import { help, label, rounded, typed } from "./words.js";

// Keys that say the same thing share a row, whose title chooses between them.
const ALTERNATIVES = [
  ["rate", "cycle_time", "interval", "states"],
  ["mtbf", "failure_rate", "uptime"],
  ["mttr", "repair_rate", "downtime"],
  ["period", "hours"],
];
const ORDER = [
  "name",
  "time_unit",
  "rate",
  "capacity",
  "travel_time",
  "upstream",
  "arrivals",
  "downstream",
  "demand",
  "mtbf",
  "mttr",
  "availability",
  "observations",
  "failure_rate_per_capacity",
  "count",
  "scrap",
];
// The keys that hold a group of others, and are added and removed as a whole; with what each starts from.
const OPTIONAL = {
  arrivals: (buffer) => newPace(buffer.downstream),
  demand: (buffer) => newPace(buffer.upstream),
  rework: (device) => ({ share: 0.05, to: device.name }),
};
const MOST_ROWS = 16; // A longer list of numbers is typed as one text.

const resolve = (rule) => (rule.$ref ? state.start.schema.$defs[rule.$ref.split("/").at(-1)] : rule);

/** All the alternatives that a rule of the JSON Schema allows. */
const forms = (rule) => (resolve(rule).anyOf ?? resolve(rule).oneOf)?.flatMap(forms) ?? [resolve(rule)];
const form = (rule, ...types) => forms(rule).find((each) => types.includes(each.type));
const distributions = (rule) => forms(rule).filter((each) => each.properties?.dist);
const emptyOf = (rule) => (form(rule, "null") ? null : undefined);
const value = (path) => at(state.model, path);

export const modelRule = () =>
  forms(state.start.schema).find((rule) => rule.properties.kind.const === state.model.kind);
export const partRule = (list) => resolve(modelRule().properties[list].items);

function unitOf(path, rule) {
  const example = form(rule, "string")?.examples?.[0],
    unit = state.model.time_unit,
    key = path.at(-1);
  if (example) return example.includes("/") ? `/${unit ?? "time"}` : (unit ?? "time");
  if (["capacity", "at", "until"].includes(key)) return hasParts(state.model) ? "parts" : "units";
  return ["scrap", "availability", "share", "speed"].includes(key) ? "of 1" : "";
}

/** Whether the draft is a line of parts, by its own word or by a key that only such a line has. */
function hasParts({ material, devices = [], buffers = [] }) {
  const isRandom = (time) => (time?.dist ?? "deterministic") !== "deterministic";
  const ends = buffers.flatMap((buffer) => buffer.arrivals ?? buffer.demand ?? []);
  return (
    material === "parts" ||
    devices.some((device) => isRandom(device.cycle_time) || device.rework) ||
    ends.some((end) => isRandom(end.interval) || end.batch > 1)
  );
}

function number(path, name, rule, usual = rule.default ?? undefined) {
  const own = form(rule, "number", "integer"),
    counted = path[0] === "buffers" && ["capacity", "ratios"].includes(path[2]);
  const whole = own.type === "integer" || (counted && hasParts(state.model));
  return numberBox(path, name, { rule: own, unit: unitOf(path, rule), whole, empty: emptyOf(rule), usual });
}

/** A key's value, or its distribution's mean, as the last solve derived it from the keys that were given. */
function equivalent(path) {
  const key = { uptime: "mtbf", downtime: "mttr" }[path.at(-1)] ?? path.at(-1);
  const found = isSolved() && state.solved.numbers[idOf([...path.slice(0, -1), key])];
  return found ? rounded(found, 10) : null;
}

/** A capacity, which has no slider while it is unbounded. */
function capacity(path, name, rule) {
  const take = (unbounded) => set(path, unbounded ? "unbounded" : newCapacity(state.model));
  const box = checkBox([...path, "unbounded"], "Unbounded", value(path) === "unbounded", take);
  return [number(path, name, rule), h("label.check", null, box, "Unbounded")];
}

function distribution(path, title, rule) {
  const now = value(path),
    name = label(path.at(-1)),
    plain = form(rule, "number");
  const own = distributions(rule).find((each) => each.properties.dist.const === now?.dist);
  const kinds = distributions(rule)
    .map((each) => each.properties.dist.const)
    .map((dist) => [dist, label(dist)]);
  const mean = equivalent(path) ?? (own ? now.mean : now) ?? 1;
  const kind = choice(
    [...path, "dist"],
    `${name}: kind`,
    now?.dist,
    [...(plain || !own ? [["", plain ? "Fixed" : "Choose"]] : []), ...kinds],
    (dist) => set(path, dist ? newDistribution(dist, mean) : mean),
    { class: "wide" },
  );
  return h(
    "div",
    null,
    row(path, title, kind, help(path.at(-1))),
    h(
      "div.nested",
      null,
      own
        ? fields(path, own)
        : plain && h("div.row", null, h("label", { for: idOf(path) }, "Time"), number(path, name, rule)),
    ),
  );
}

function choose(path, key, keys, rule) {
  const known = equivalent([...path, key]),
    isDistribution = !form(rule.properties[key], "number");
  edit((model) => {
    const part = at(model, path) ?? (put(model, path, {}), at(model, path)),
      chain = key === "states";
    for (const other of [
      ...keys,
      ...(chain ? [...FAILURE_KEYS, "observations", "failure_modes"] : []),
      ...(part.states ? ["transitions"] : []),
      ...({ rate: ["batch"], hours: ["off"] }[key] ?? []),
    ])
      delete part[other];
    if (keys.includes("hours")) Object.assign(part, newTimes(model, key));
    else if (!chain) part[key] = isDistribution ? newDistribution("exponential", known ?? 1) : known;
    else {
      const [rate, failing, repairing] = ["rate", "failure_rate", "repair_rate"].map((each) =>
        equivalent([...path, each]),
      );
      part.states = { good: rate ?? 1, failed: 0 };
      part.transitions = [
        { source: "good", target: "failed", rate: failing ?? 0 },
        { source: "failed", target: "good", rate: repairing ?? 1 },
      ];
    }
  });
  focus(idOf([...path, keys[0], "form"]));
}

function alternatives(path, keys, rule) {
  const part = value(path) ?? {},
    key = keys.find((each) => part[each] != null) ?? keys.find((each) => each in part) ?? keys[0];
  const title = choice(
    [...path, keys[0], "form"],
    `Given as ${keys.map(label).join(" or ")}`,
    key,
    keys.map((each) => [each, label(each)]),
    (other) => choose(path, other, keys, rule),
    { class: "title" },
  );
  return field([...path, key], rule.properties[key], title);
}

/** The names that a text may be, if it refers to a device, a buffer or a state. */
function referents(path) {
  const key = path.at(-1);
  if (key === "source" || key === "target")
    return Object.keys(value([...path.slice(0, path[0] === "devices" ? 2 : 0), "states"]) ?? {});
  if (key === "buffer") return (state.model.buffers ?? []).map((buffer) => buffer.name);
  if (key === "to") return [...new Set([...reworkTargets(state.model, path[1]), value(path)])].filter(Boolean);
  return LISTS.includes(path[0]) && key !== "name" && !path.includes("hours")
    ? state.model.devices.map((device) => device.name)
    : null;
}

function text(path, name, rule) {
  const known = form(rule, "string").enum ?? referents(path),
    now = value(path),
    key = path.at(-1);
  if (known) {
    const unset =
      key === "material" ? "automatic" : rule.default ? null : form(rule, "null") ? "none" : now == null && "choose";
    const options = [...(unset ? [["", unset]] : []), ...known.map((each) => [each, each])];
    return choice(path, name, now ?? (unset ? "" : rule.default), options, (taken) => set(path, taken || undefined), {
      class: "wide",
    });
  }
  const take = (typing) => {
    if (typeof key === "number") return void set(path, typing, idOf(path));
    if (path.length !== 3 || !LISTS.includes(path[0])) return void set(path, typing || undefined, idOf(path));
    if (!typing.trim()) return "is blank; give a name";
    if (typing !== now && names(state.model).includes(typing)) return "is the name of another part; give each its own";
    edit((model) => rename(model, path[0], path[1], typing), idOf(path));
  };
  return textBox(path, name, now, take, { class: "wide" });
}

/** Names as chips, and a list of others to add. */
export function chips(path, name, present, others, add, remove) {
  const free = others.filter((other) => !present.includes(other));
  const chip = (each) =>
    h(
      "span.chip",
      null,
      h("span", null, each),
      removeButton(each, () => (remove(each), focus(idOf(path)))),
    );
  return h(
    "div.chips.wide",
    null,
    h("span", null, present.map(chip)),
    choice(path, `${name}: add`, "", [["", "Add…"], ...free.map((each) => [each, each])], (each) => each && add(each)),
  );
}

/** The devices of a buffer, a crew or a schedule. A schedule without any is for all. */
function deviceList(path, title, name) {
  const key = path.at(-1),
    present = value(path) ?? [],
    allByDefault = path[0] === "schedules";
  const change = (action) => (each) =>
    edit((model) => {
      const part = at(model, path.slice(0, -1));
      action(part, key, each);
      if (allByDefault && !part[key].length) delete part[key];
    });
  const hint = allByDefault && !present.length && "All of them, unless you add some.";
  return row(path, title, chips(path, name, present, referents(path), change(attach), change(detach)), hint);
}

function addItem(path, rule) {
  const items = value(path) ?? [],
    key = path.at(-1);
  edit((model) => {
    const add = (item) => put(model, path, [...(at(model, path) ?? []), item]);
    if (key === "failure_modes") {
      const device = at(model, path.slice(0, -1)),
        own = FAILURE_KEYS.filter((each) => device[each] != null);
      // The stops that were counted go with the means that rest on them, and a copy of a mode has none.
      if (own.length && device.observations != null) own.push("observations");
      const mode = own.length ? Object.fromEntries(own.map((each) => [each, device[each]])) : { mtbf: 90, mttr: 10 };
      const { observations: _, ...copy } = items.at(-1) ?? {};
      for (const each of [...FAILURE_KEYS, ...own]) delete device[each];
      add({
        ...(items.length ? copy : mode),
        name: freshName(
          items.map((each) => each.name),
          "mode ",
        ),
      });
    } else if (rule.properties?.source) {
      const [source, target] = referents([...path, 0, "source"]);
      add({ source, target, rate: 0 });
    } else if (key === "controls") add(newControl(model, model.devices[path[1]].name));
    else if (key === "off") add(Array(2).fill(items.at(-1)?.at(-1) ?? 0));
    else if (key === "hours") add(items.length ? "Sat 06:00-14:00" : newTimes(model, key).hours[0]);
    else add(rule.properties ? {} : structuredClone(items.at(-1) ?? (rule.type === "array" ? [0] : 0)));
  });
}

function list(path, title, rule) {
  const items = value(path) ?? [],
    each = resolve(rule.items),
    key = path.at(-1),
    name = typeof key === "string" ? label(key) : title;
  if (each.type === "string" && referents(path)) return deviceList(path, title, name);
  if (form(each, "number") && items.length > MOST_ROWS) {
    const take = (lines) =>
      void set(
        path,
        lines
          .split("\n")
          .map(typed)
          .filter((item) => item !== undefined),
        idOf(path),
      );
    return row(
      path,
      title,
      textBox(path, name, items.join("\n"), take, { tag: "textarea", class: "wide", rows: 5 }),
      "One on each line.",
    );
  }
  const ends = (own) => ["From", "To"].map((end, k) => field([...own, k], each.items, end));
  const entry = (_, i) =>
    h(
      "div.entry",
      null,
      each.properties || key === "off"
        ? h("div", null, problem([...path, i]), key === "off" ? ends([...path, i]) : fields([...path, i], each))
        : field([...path, i], each, `${name} ${i + 1}`),
      removeButton(`${name} ${i + 1}`, () => set([...path, i], undefined)),
    );
  return group(path, title, items.map(entry), () => addItem(path, each));
}

/** A group of keys that a part may do without. */
function optional(path, title, rule) {
  if (value(path) == null)
    return group(path, title, [], () => set(path, OPTIONAL[path.at(-1)](value(path.slice(0, -1)))));
  return group(path, title, fields(path, rule), null, () => set(path, undefined));
}

function group(path, title, entries, add, remove) {
  const key = path.at(-1),
    name = typeof title === "string" ? title : label(key);
  return h(
    "div.group",
    { "data-key": key, role: "group", "aria-label": name },
    h(
      "div.heading",
      null,
      typeof title === "string" ? h("span", null, title) : title,
      remove
        ? button("Remove", remove, { "aria-label": `Remove ${name}` })
        : add && button("Add", add, { "aria-label": `Add to ${name}` }),
    ),
    problem(path) || (help(key) && h("p.help", null, help(key))),
    h("div.nested", null, entries),
  );
}

function renameEntry(model, path, old, name) {
  put(model, path, rekeyed(at(model, path), old, name));
  for (const move of (path.at(-1) === "states" && at(model, [...path.slice(0, -1), "transitions"])) || []) {
    for (const end of ["source", "target"]) if (move[end] === old) move[end] = name;
  }
}

/** Values by name: a buffer's ratios, whose names are those of its devices, or any whose names the user gives. */
function table(path, title, rule) {
  const each = rule.additionalProperties,
    keys = Object.keys(value(path) ?? {});
  if (path.at(-1) === "ratios") {
    const { upstream = [], downstream = [] } = value(path.slice(0, -1));
    return group(
      path,
      title,
      [...upstream, ...downstream].map((name) =>
        row([...path, name], name, number([...path, name], `Ratio of ${name}`, each, 1)),
      ),
    );
  }
  const entry = (key, i) => {
    const own = [...path, `name ${i}:`],
      take = (name) => {
        if (name !== key && keys.includes(name)) return "is used twice; give each its own name";
        edit((model) => renameEntry(model, path, key, name), idOf(own));
      };
    const named = textBox(own, "Name", key, take),
      inner = form(each, "number")
        ? row(
            [...path, key],
            named,
            numberBox([...path, key], key, {
              rule: form(each, "number"),
              unit: unitOf([], each),
              whole: false,
              empty: null,
            }),
          )
        : group([...path, key], named, table([...path, key], "Values", form(each, "object")));
    return h(
      "div.entry",
      null,
      h("div", null, inner, problem(own)),
      removeButton(key, () => set([...path, key], undefined)),
    );
  };
  return group(path, title, keys.map(entry), () =>
    set([...path, freshName(keys, "new ")], form(each, "number") ? 0 : {}),
  );
}

function field(path, rule, title = label(path.at(-1))) {
  const key = path.at(-1),
    name = typeof title === "string" ? title : label(key),
    object = form(rule, "object");
  if (distributions(rule).length) return distribution(path, title, rule);
  if (forms(rule).some((each) => each.const === "unbounded")) return row(path, title, capacity(path, name, rule));
  if (form(rule, "boolean")) {
    const box = checkBox(path, name, value(path), (ticked) => set(path, ticked || undefined));
    return row(path, title, box, help(key));
  }
  if (form(rule, "number", "integer")) return row(path, title, number(path, name, rule), help(key));
  if (form(rule, "string")) return row(path, title, text(path, name, rule), help(key));
  if (form(rule, "array")) return list(path, title, form(rule, "array"));
  if (LISTS.includes(path[0]) && key in OPTIONAL) return optional(path, title, object);
  return object.properties ? group(path, title, fields(path, object)) : table(path, title, object);
}

/** Whether a key can be given beside the others that the part has. */
function applies(key, part, rule) {
  if (["format", "kind", "$schema", "dist"].includes(key) || (rule.properties.kind && LISTS.includes(key)))
    return false;
  if (key === "batch") return part.batch != null || "interval" in part;
  if (key === "off") return part.off != null || !part.hours;
  for (const [side, end] of rule.properties.arrivals ? Object.entries(ENDS) : []) {
    if (key === side) return part[side]?.length > 0 || !part[end];
    if (key === end) return Boolean(part[end]) || !part[side]?.length;
  }
  if (!rule.properties.wear) return true;
  if (key === "transitions") return Boolean(part.states);
  if (key === "failure_modes" || key === "observations") return !part.states;
  return !FAILURE_KEYS.includes(key) || !(part.states || part.failure_modes?.length);
}

export function fields(path, rule) {
  const part = value(path) ?? {},
    all = Object.keys(rule.properties),
    rank = (key) => (ORDER.includes(key) ? ORDER.indexOf(key) : ORDER.length);
  const groups = ALTERNATIVES.map((keys) => keys.filter((key) => all.includes(key))).filter((keys) => keys.length > 1);
  const shown = all.filter((key) => applies(key, part, rule) && !groups.some((keys) => keys.indexOf(key) > 0));
  const ordered = rule.properties.source ? shown : shown.sort((a, b) => rank(a) - rank(b));
  return ordered.map((key) => {
    const keys = groups.find(([first]) => first === key);
    return h("div", { key }, keys ? alternatives(path, keys, rule) : field([...path, key], rule.properties[key]));
  });
}
