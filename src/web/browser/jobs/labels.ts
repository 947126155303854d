/** Labels and progress for a job's tasks, states and steps. A new state or step needs an entry here. */
import type { Task } from "../../../model/identity.js";
import { STEP_LABELS } from "../../../model/replies/wording.js";
import type { State, Status, Step } from "../../../model/status.js";
import { percent } from "../format.js";
import type { Tone } from "../ui/widgets.js";
import { behind } from "./sync.js";

const TASKS: Record<Task, string> = {
  copy: "Copy",
  verify: "Verification",
  repair: "Repair",
  mirror: "Repair that deletes extras",
};

export function taskOf({ task, online, reverseOf }: Status): string {
  if (reverseOf) return "Reverse job";
  return online ? "Online copy" : TASKS[task];
}

const STATES: Record<State, { label: string; tone: Tone; live?: true }> = {
  running: { label: "Running", tone: "active", live: true },
  syncing: { label: "Syncing", tone: "active", live: true },
  paused: { label: "Paused", tone: "plain" },
  succeeded: { label: "Succeeded", tone: "good" },
  incomplete: { label: "Incomplete", tone: "warn" },
  failed: { label: "Failed", tone: "bad" },
  cancelled: { label: "Cancelled", tone: "plain" },
};

const REQUESTS = { pause: "Pausing", cancel: "Cancelling", cutover: "Cutting over" };

export function stateOf({
  state,
  request,
  collections = [],
}: Pick<Status, "state"> & Partial<Pick<Status, "request" | "collections">>): (typeof STATES)[State] {
  if (state === "succeeded" && skippedAll({ collections })) return { label: "Skipped", tone: "plain" };
  return request && STATES[state].live ? { ...STATES[state], label: REQUESTS[request] } : STATES[state];
}

export function skippedAll({ collections }: Pick<Status, "collections">): boolean {
  return collections.length > 0 && collections.every(({ state }) => state === "skipped");
}

/** A repair copies documents and deletes none, so it cannot help such a job. */
export function hasOnlyExtras({ documents, verification: { missing, different, extra }, warnings }: Status): boolean {
  return (
    Boolean(extra) && !missing && !different && documents.rejected === 0 && !warnings.some(({ shortfall }) => shortfall)
  );
}

interface StepProgress {
  done: number;
  total: number;
  unit: string;
}

interface StepInfo {
  label: string;
  /** Whether this job goes through the step. */
  appliesTo(status: Status): boolean;
  /** For a step with measurable progress. */
  progress?(status: Status): StepProgress | undefined;
}

const writes = ({ task }: Status): boolean => task !== "verify";
/** An online job verifies while it syncs, so it has no separate verify and count steps. */
const verifies = ({ verification, online }: Status): boolean => verification.level !== "none" && !online;

/** In the order in which they happen. */
export const STEPS: Record<Step, StepInfo> = {
  extract: {
    label: "Read",
    appliesTo: ({ extraction }) => Boolean(extraction),
    // A single range jumps from 0% to 100%, so it shows no progress.
    progress: ({ extraction }) =>
      extraction && extraction.ranges.total > 1 ? { ...extraction.ranges, unit: "range" } : undefined,
  },
  plan: { label: "Plan", appliesTo: () => true },
  prepare: { label: "Prepare", appliesTo: writes },
  sweep: { label: "Sweep", appliesTo: ({ task }) => task === "mirror" },
  copy: {
    label: "Copy",
    appliesTo: writes,
    progress: ({ documents: { copied, rejected, total } }) => ({ done: copied + rejected, total, unit: "document" }),
  },
  index: { label: "Index", appliesTo: writes },
  verify: {
    label: "Verify",
    appliesTo: verifies,
    progress: ({ verification, documents }) => ({
      done: verification.checked,
      total: documents.total,
      unit: "document",
    }),
  },
  census: { label: "Count", appliesTo: verifies },
  sync: {
    label: "Sync",
    appliesTo: ({ online }) => Boolean(online),
    progress: ({ sync, verification: { level, checked }, documents: { total } }) =>
      sync?.verified === false && level !== "none"
        ? { done: Math.min(checked, total), total, unit: "document" }
        : undefined,
  },
  finish: { label: "Finish", appliesTo: writes },
};

/** Some steps are known only while they run, so those `seen` in earlier polls are kept. */
export function stepsOf(status: Status, seen: ReadonlySet<Step>): Step[] {
  const all = Object.keys(STEPS) as Step[];
  if (status.reverseOf) return ["sync", "finish"];
  return all.filter((step) => seen.has(step) || STEPS[step].appliesTo(status));
}

export function progressOf(status: Status): StepProgress | undefined {
  return STEPS[status.step].progress?.(status);
}

/** The step, with its percent or its lag where it has one. */
export function headlineOf(status: Status): string {
  const { step, sync, request } = status;
  if (step === "sync" && sync) return request === "cutover" ? REQUESTS.cutover : `Syncing, ${behind(sync)}`;
  const progress = progressOf(status);
  return STEP_LABELS[status.step] + (progress ? ` ${percent(progress.done, progress.total)}%` : "");
}

/** The documents copied or, for a job that only verifies, compared. */
export function documentsDone(
  task: Task,
  { documents, verification }: Pick<Status["collections"][0], "documents" | "verification">,
): number {
  return task === "verify" ? verification.checked : documents.copied;
}
