/** The registered names of the functions. Histories and host.json hold them too, so they must never change. */
import type { ActivityInput } from "../engine/activity/messages.js";

export const SUPERVISED_MIGRATION = "supervisedMigration";
export const MIGRATION_STEPS = "migrationSteps";
export const LANE_SUPERVISOR = "laneSupervisor";
export const SUPERVISED_LANE = "supervisedLane";

/** These start no new attempt, and only finish those that an earlier release began. */
export const MIGRATION = "migration";
export const LANE = "lane";

export const ACTIVITY_OF = {
  split: "splitSource",
  extract: "extractRange",
  plan: "planJob",
  tune: "tuneTarget",
  prepare: "prepareTarget",
  sweep: "deleteExtras",
  copy: "copyRange",
  capture: "captureChanges",
  index: "buildIndexes",
  verify: "verifyRange",
  census: "findExtras",
  catchUp: "catchUp",
  sync: "applyChanges",
  finish: "finishTarget",
  restore: "restoreTarget",
  settle: "settleJob",
} as const satisfies Record<ActivityInput["step"], string>;
