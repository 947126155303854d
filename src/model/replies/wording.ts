/** Text shared by the app, the command line and the dashboard. The browser loads this, so it must not import zod. */
import type { Assessment } from "../assessment.js";
import type { Failure } from "../errors.js";
import type { Step } from "../status.js";

export const STEP_LABELS: Record<Step, string> = {
  extract: "Reading the source",
  plan: "Planning",
  prepare: "Preparing the target",
  sweep: "Deleting extra documents",
  copy: "Copying",
  index: "Building indexes",
  verify: "Verifying",
  census: "Looking for extra documents",
  sync: "Syncing",
  finish: "Finishing",
};

export const PRODUCTS: Record<Assessment["target"], string> = {
  mongodb: "MongoDB",
  "cosmos-ru": "Cosmos DB for MongoDB (request units)",
  "cosmos-vcore": "Azure DocumentDB",
  redis: "Redis",
};

/** The error of a job that is recorded as running, but has no live orchestration. */
export const INTERRUPTED: Failure = {
  code: "interrupted",
  message: "The host stopped while the job was running. Resume it to go on.",
};

/** The code for refusing to resume an online job whose target something else has written to. */
export const TARGET_WRITTEN = "target_written";

export function number(value: number): string {
  return Math.round(value).toLocaleString("en-US");
}

export function counted(value: number, noun: string): string {
  return `${number(value)} ${noun}${value === 1 ? "" : "s"}`;
}

export function percent(share: number): string {
  return share > 0 && share < 0.001 ? "under 0.1%" : `${Number((share * 100).toFixed(1))}%`;
}

export function dollars(usd: number): string {
  return `$${usd.toLocaleString("en-US", { minimumFractionDigits: 2, maximumFractionDigits: 2 })}`;
}

export function size(bytes: number): string {
  const units = ["bytes", "kB", "MB", "GB", "TB"];
  const power = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), units.length - 1);
  return `${(bytes / 1000 ** power).toFixed(power === 0 ? 0 : 1)} ${units[power]}`;
}

export function duration(seconds: number): string {
  if (seconds < 9.95) return `${seconds.toFixed(1)} s`;
  const whole = Math.round(seconds);
  if (whole < 60) return `${whole} s`;
  if (whole < 3600) return `${Math.floor(whole / 60)} min ${whole % 60} s`;
  return `${Math.floor(whole / 3600)} h ${Math.floor((whole % 3600) / 60)} min`;
}
