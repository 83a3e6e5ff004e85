// The form of what is selected, or else of the whole model.

import { focusSelected } from "./diagram.js";
import { button, h } from "./dom.js";
import { ENDS, addCrew, addPallets, addSchedule, attach, buffersOf, detach, remove } from "./edits.js";
import { problem, row } from "./fields.js";
import { chips, fields, modelRule, partRule } from "./forms.js";
import { isEmpty } from "./jobs.js";
import { edit, state, update } from "./store.js";
import { NOUNS, label } from "./words.js";

/** A device's buffers. The model keeps these links in the buffers. */
function links(index) {
  const { model } = state,
    { name } = model.devices[index];
  return [
    ["downstream", "Takes from"],
    ["upstream", "Feeds"],
  ].map(([side, title]) => {
    const change = (action) => (own) =>
      edit((draft) =>
        action(
          draft.buffers.find((buffer) => buffer.name === own),
          side,
          name,
        ),
      );
    const open = (model.buffers ?? []).filter((buffer) => !buffer[ENDS[side]]);
    const [present, all] = [buffersOf(model, name, side), open].map((some) => some.map((buffer) => buffer.name));
    const path = ["devices", index, side];
    return row(path, title, chips(path, title, present, all, change(attach), change(detach)));
  });
}

function shared(list, add) {
  const open = (part, index) => button(part.name, () => update({ selected: { list, index } }), { class: "link" });
  return h(
    "div.group",
    { "data-key": list },
    h(
      "div.heading",
      null,
      h("span", null, label(list)),
      button("Add", !isEmpty() && (() => edit(add)), { "aria-label": `Add to ${label(list)}` }),
    ),
    h("div.nested", null, (state.model[list] ?? []).map(open)),
  );
}

function whole() {
  const isLine = state.model.kind === "line";
  return [
    h("header", null, h("h2", null, label(state.model.kind))),
    h(
      "div",
      { key: state.model.kind },
      h("div", null, fields([], modelRule())),
      isLine && [shared("crews", addCrew), shared("pallets", addPallets), shared("schedules", addSchedule)],
      isLine && !isEmpty() && h("p.hint", null, "Select a device or a buffer in the diagram to change it."),
    ),
  ];
}

function part({ list, index }) {
  return [
    h(
      "header",
      null,
      h("h2", null, NOUNS[list]),
      !["devices", "buffers"].includes(list) && button("Remove", () => edit((model) => remove(model, { list, index }))),
      button("Line settings", () => update({ selected: null })),
    ),
    h(
      "div",
      { key: `${list} ${index}` },
      problem([list, index]),
      h("div", null, fields([list, index], partRule(list))),
      list === "devices" && h("div.group", null, links(index)),
    ),
  ];
}

export function inspector() {
  const onkeydown = ({ key }) => key === "Escape" && focusSelected();
  return h("aside.card", { "aria-label": "Form", onkeydown }, state.selected ? part(state.selected) : whole());
}
