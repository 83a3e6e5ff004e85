// The values that new keys and parts start from. They are valid, and of about the right size for the draft.

import { at, state } from "./store.js";
import { rounded } from "./words.js";

const LOAD = 0.8; // Of what a device makes, so that a new queue or backlog does not grow for ever.

/** A distribution of this kind with this mean. */
export function newDistribution(dist, mean) {
  const times = (factor) => (typeof mean === "number" ? rounded(factor * mean, 6) : mean);
  const special = {
    erlang: { mean, shape: 2 },
    uniform: { low: times(0.5), high: times(1.5) },
    triangular: { low: times(0.7), mode: times(0.9), high: times(1.4) },
    normal: { mean, sd: times(0.2) },
    hyperexponential: { means: [times(0.5), times(1.5)], weights: [0.5, 0.5] },
    phase_type: { initial: [1], generator: [[rounded(-1 / (Number(mean) || 1), 6)]] },
    empirical: { samples: [mean] },
  };
  return {
    dist,
    ...(special[dist] ?? (["gamma", "weibull", "lognormal"].includes(dist) ? { mean, cv: 0.5 } : { mean })),
  };
}

/** The capacity of the last buffer between devices that has a limit. */
export const newCapacity = (model) =>
  model.buffers?.findLast((each) => each.capacity !== "unbounded" && !each.arrivals && !each.demand)?.capacity ?? 100;

/** Arrivals for these devices, or demand on them: a little less than they made when the line was last solved. */
export function newPace(names = []) {
  const made = names.reduce((sum, name) => sum + (at(state.solved, ["devices", name, "throughput"]) ?? 0), 0);
  return { rate: rounded(LOAD * made, 2) || 1 };
}

/** A control that slows a device as the buffer after it fills up, or else as the one before it runs empty. */
export function newControl(model, name) {
  const all = model.buffers ?? [],
    after = all.find((each) => each.upstream?.includes(name) && each.capacity !== 0);
  const buffer = after ?? all.find((each) => each.downstream?.includes(name)) ?? all[0];
  const level = (share) => rounded(share * (Number(buffer?.capacity) || 100), 6);
  return { buffer: buffer?.name, at: level(after ? 0.9 : 0.1), until: level(after ? 0.7 : 0.3), speed: 0.5 };
}

/** A schedule's times, as its "hours" or by its "period". */
export function newTimes(model, key) {
  if (key === "hours") return { hours: ["Mon-Fri 06:00-22:00"] };
  return model.time_unit ? { period: "8 h", off: [["4 h", "4.5 h"]] } : { period: 480, off: [[240, 270]] };
}
