/** Applies the run policy to the existing keys that match the job's key template. */

import type { Intent } from "../../model/contracts/connector.js";
import type { KeyManifest } from "../../model/contracts/history.js";
import type { PlacementResult } from "../../model/contracts/sink.js";
import { documentsLoss } from "../../model/losses.js";
import type { Dataset, Placement } from "../../model/plan.js";
import type { Job } from "../../model/schema.js";
import { type Namespace, nameOf } from "../../model/selection.js";
import { templateOf } from "../../model/template.js";
import { describeLimit, type Server } from "./server.js";

const SCAN_STEP = 10_000;
/** The scan gets more time when it decides whether the job runs than when it can only add a warning. */
const SCAN_MS = { deciding: 60_000, warning: 2000 };

export async function place(
  server: Server,
  { mode, target: { key = "" } }: Job,
  { policy, adopted }: Intent,
  manifest: KeyManifest,
  { definition, bytes }: Dataset,
  namespace: Namespace,
): Promise<PlacementResult> {
  const placement: Placement = {
    ...namespace,
    action: "keep",
    definition,
    layout: "indexed",
    inheritsValidator: false,
  };
  const placed: PlacementResult = { placement, warnings: [], refusals: [] };
  const warn = (code: string, message: string): unknown =>
    placed.warnings.push({ code, namespace: nameOf(namespace), message });

  if (policy.ifNotEmpty === "replace") {
    placement.action = "refresh";
    if (!(await manifest.isRecorded()) && (await hasMatchingKey(server, key, SCAN_MS.warning))) {
      warn(
        "keys_left_alone",
        `The target has keys that fit "${key}", and no earlier load of this job is on record. Those that no row replaces are left alone.`,
      );
    }
  } else if (policy.ifNotEmpty !== "keep") {
    const occupied = !adopted.includes(nameOf(namespace)) && (await hasMatchingKey(server, key, SCAN_MS.deciding));
    if (occupied && policy.ifNotEmpty === "skip") {
      placement.action = "skip";
      warn("skipped", `The target has keys that fit "${key}", so mode "ignore" skips the job.`);
    } else if (occupied === false) placement.action = policy.compareFirst ? "keep" : "create";
    else {
      const found = occupied ? "already has keys" : "has too many keys to tell in time whether there are any";
      const message = `${server.who} ${found} that fit "${key}", and mode "${mode}" needs there to be none. Use mode "overwrite" to replace an earlier load, or "append" to add to it.`;
      placed.refusals.push({ code: "target_not_empty", message });
    }
  }
  if (policy.compareFirst) return placed;

  const nodes = await server.memory();
  const tooSmall = nodes.find(({ limit }) => limit > 0 && bytes / nodes.length > limit);
  if (tooSmall && placement.action !== "skip") {
    const effect = tooSmall.policy === "noeviction" ? "the job will fail" : "Redis will evict keys or refuse writes";
    const message = `The rows take about ${bytes} bytes, more than the target's maxmemory of ${describeLimit(tooSmall)}, so ${effect}.`;
    const loss = documentsLoss(nameOf(namespace));
    placed.warnings.push({ code: "target_too_small", namespace: nameOf(namespace), message, loss });
  }
  return placed;
}

/** Whether any key matches the template, or `undefined` if the scan timed out. */
async function hasMatchingKey(server: Server, template: string, ms: number): Promise<boolean | undefined> {
  const { literals } = templateOf(template, "target.key");
  const pattern = literals.map((literal) => literal.replace(/[\\*?[\]]/g, "\\$&")).join("*");
  const deadline = Date.now() + ms;
  const answers = await server.onPrimaries(async (node) => {
    for (let cursor = "0"; Date.now() < deadline; ) {
      const [next, keys] = await node.scan(cursor, "MATCH", pattern, "COUNT", SCAN_STEP);
      if (keys.length > 0 || next === "0") return keys.length > 0;
      cursor = next;
    }
    return undefined;
  });
  return answers.includes(true) || (answers.includes(undefined) ? undefined : false);
}
