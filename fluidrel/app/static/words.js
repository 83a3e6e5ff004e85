// What the page calls things, and how it writes numbers.

/** For a key of a model: its label, and a line of help. A key that is not here is shown as it is spelt. */
const KEYS = {
  time_unit: [
    "Time unit",
    "The unit of all bare numbers; changing it converts none. Any number may have its own, as in 15 min or 300/h.",
  ],
  material: ["Material", "Choose parts if buffers hold only a few, or cycles vary."],
  states: ["States", "Each state, with its rate."],
  scrap: ["Scrap", "The share of its output that is thrown away here."],
  wear: ["Wear", "It ages with its flow (operation), while it moves at all (running), or always (time)."],
  mtbf: ["MTBF", "Mean operating time between failures."],
  mttr: ["MTTR", "Mean time to repair."],
  uptime: ["Uptime", "The distribution of the operating time between failures."],
  downtime: ["Downtime", "The distribution of the time to repair."],
  availability: ["Availability", "MTBF / (MTBF + MTTR), in place of either of those two."],
  observations: ["Stops observed", "How many stops the means rest on. It tells Sensitivity how sure they are."],
  cv: ["Spread (cv)", "The coefficient of variation: standard deviation over mean."],
  ratios: ["Ratios", "What one unit of a device's flow puts in or takes out, such as 24 bottles for a case."],
  failure_rate_per_capacity: ["Failure rate per capacity", "Times the capacity, this adds to the failure rate."],
  sd: ["Spread (sd)", "The standard deviation. A time that is not above 0 is drawn again."],
  mode: ["Most likely"],
  travel_time: ["Travel time", "Makes it a conveyor: nothing leaves sooner than this after it entered."],
  arrivals: ["Arrivals", "What comes to it from outside. What finds no place is lost."],
  demand: ["Demand", "What customers take from it."],
  interval: ["Interval", "The time from one to the next. A random one makes it a line of parts."],
  batch: ["Batch", "How many parts come together."],
  backlog: ["Backlog", "Demand that cannot be met at once waits, and is not lost."],
  rework: ["Rework", "It sends a share of its parts back, to go through some stations again."],
  to: ["Back to"],
  controls: ["Controls", "In a flow, it slows down or stops by the level of a buffer."],
  at: ["From level"],
  until: ["Until level", "Lower, to guard against a full buffer; higher, against an empty one."],
  speed: ["Speed", "The share of its top rate meanwhile; 0 is a stop."],
  period: ["Period", "The time after which the breaks repeat."],
  off: ["Breaks", "Each is counted from the start of the period."],
  hours: ["Hours", "The weekly hours of work, such as Mon-Fri 06:00-22:00."],
  size: ["Repairers"],
  load: ["Loaded at"],
  unload: ["Unloaded at"],
  source: ["From"],
  target: ["To"],
  initial: ["Initial probabilities"],
  generator: ["Generator", "Its rows, as rates in the model's time unit."],
};

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const label = (key) => KEYS[key]?.[0] ?? capital(key.replaceAll("_", " "));
export const help = (key) => KEYS[key]?.[1];
export const NOUNS = { devices: "Device", buffers: "Buffer", crews: "Crew", pallets: "Pallets", schedules: "Schedule" };
const SHARES = ["working", "starved", "blocked", "down", "off"];

/** The shares of time that a model's devices can have. */
export const sharesOf = (model) => SHARES.filter((key) => key !== "off" || model.schedules?.length);

/** The shares of time that a device's figures give, as pairs of a name and a share. */
export const sharesIn = (figures) => SHARES.filter((key) => key in figures).map((key) => [key, figures[key]]);

export const rounded = (value, digits) => Number(value.toPrecision(digits));
const GROUPED = new Intl.NumberFormat("en", { maximumSignificantDigits: 15 });
export const number = (value, digits = 5) => GROUPED.format(rounded(value, digits));
export const short = (value) => (typeof value === "number" ? number(value, 4) : (value ?? "?"));
export const percent = (share, digits = 1) => `${(100 * share).toFixed(digits)}%`;
export const signed = (share) => (share < 0 ? "−" : "+") + percent(Math.abs(share), 2);

/** Typed text as a model has it: a number if it is one, and otherwise the text, for the model's own check. */
export function typed(text) {
  const plain = /^\s*[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?\s*$/i.test(text) && Number.isFinite(Number(text));
  return plain ? Number(text) : text.trim() || undefined;
}
