/** The form's job settings: online or offline, mode, verification, schedule and rate limits. */
import { type Child, h } from "../dom.js";
import { allowsMode, canBeOnline, type FormShape, isOnline, modeOf } from "./draft.js";
import type { Inputs, Option } from "./inputs.js";

export const ALLOW_EMPTY_LABEL = "If nothing is read";

const PACE_FIELDS = [
  "concurrency",
  "maxDocumentsPerSecond",
  "maxMBPerSecond",
  "maxRuPerSecond",
  "boostRuPerSecond",
] as const;

export const MODES: readonly Option[] = [
  ["create", "Refuse", "Nothing is written."],
  ["append", "Append", "Adds to it, and replaces matches."],
  ["overwrite", "Overwrite", "Replaces what is there."],
  ["ignore", "Skip", "Leaves it as it is."],
];

export function readLimitInputs(inputs: Inputs): Child {
  return [
    inputs.integer("maxDocumentsPerSecond", "Read at most, in documents/s", { placeholder: "no limit" }),
    inputs.text("maxMBPerSecond", "Read at most, in MB/s", { placeholder: "no limit", inputmode: "decimal" }),
  ];
}

export function ruLimitInput(inputs: Inputs): Child {
  return inputs.integer("maxRuPerSecond", "Use at most, in RU/s", { placeholder: "no cap" });
}

export function settings(inputs: Inputs, shape: FormShape): Child {
  const { toRedis } = shape;
  const mode = modeOf(inputs.draft, shape);
  const modes = MODES.filter(([value]) => allowsMode(value, inputs.draft, shape));
  const schedulable = !isOnline(inputs.draft, shape);
  return [
    canBeOnline(shape) &&
      inputs.choice("online", "While it runs, the source", [
        ["no", "Is not written to", "Offline: one copy, then the job ends."],
        ["yes", "Stays in use", "Online: follows its changes until you cut over."],
      ]),
    inputs.choice("mode", "If the target already holds data", modes, mode),
    mode === "overwrite" &&
      inputs.select("allowEmpty", ALLOW_EMPTY_LABEL, [
        ["", "Empty the target only if the source is empty"],
        ["yes", "Empty the target, even if a filter matched nothing"],
        ["no", "Refuse the job"],
      ]),
    inputs.select("strict", "If the target cannot keep something", [
      ["no", "Warn, and go on"],
      ["yes", "Refuse the job, unless that loss is accepted"],
    ]),
    inputs.draft.strict === "yes" &&
      inputs.code("accept", "Accepted losses", {
        placeholder: "index:shop.sessions.lastSeen_1",
        hint: "One on each line, as the warnings name them.",
      }),
    h(
      "div.row",
      {},
      inputs.text("id", "Job id", { placeholder: "automatic" }),
      inputs.select("verify", "Verification", [
        ["full", "Byte for byte"],
        ["count", "By count"],
        ["none", "None"],
      ]),
      schedulable &&
        inputs.text("cron", "Schedule", {
          placeholder: "once",
          hint: "An interval such as 1h, or cron such as 0 3 * * *.",
        }),
      schedulable &&
        inputs.draft.cron.trim() !== "" &&
        inputs.text("timeZone", "Time zone", { placeholder: "UTC", hint: "Such as New York." }),
    ),
    h(
      "details",
      { open: PACE_FIELDS.some((field) => inputs.hasBeenFilled(field)) },
      h("summary", {}, "Pace"),
      h(
        "div.row",
        {},
        inputs.integer("concurrency", "Lanes", { placeholder: "automatic" }),
        readLimitInputs(inputs),
        !toRedis && [
          ruLimitInput(inputs),
          inputs.integer("boostRuPerSecond", "Raise for the copy, to RU/s", { placeholder: "no boost" }),
        ],
      ),
    ),
    h(
      "details",
      { open: inputs.hasBeenFilled("otherFields") },
      h("summary", {}, "More"),
      inputs.code("otherFields", "Other fields", {
        rows: 4,
        placeholder: '{ "maxRejects": 100 }',
        hint: "Any field of a job file that has no input above, as JSON.",
      }),
    ),
  ];
}
