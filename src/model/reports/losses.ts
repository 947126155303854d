/** The table of what a target lacks, which the reports of a plan and of a run share. */
import type { Warning } from "../status.js";
import type { Content } from "./html.js";
import { badge, code, table } from "./parts.js";

/** Those that the job does not accept come first. */
export function lossTable(warnings: readonly Warning[]): Content {
  const losses = warnings.filter(({ loss }) => loss).sort((a, b) => Number(!b.accepted) - Number(!a.accepted));
  return table(losses, [
    ["Loss", ({ loss = "" }) => code(loss)],
    ["Decision", ({ accepted }) => (accepted ? badge("plain", "Accepted") : badge("warn", "Not accepted"))],
    ["Why", ({ message }) => message],
  ]);
}
