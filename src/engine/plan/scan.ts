/** The start of the plan step for a source that must first be read once. */
import { RunScan } from "../../state/scan.js";
import { runTimeSlices } from "../activity/collection-steps.js";
import { type ActivityContext, DONE } from "../activity/context.js";
import type { ActivityResult } from "../activity/messages.js";

export async function scanSource(activity: ActivityContext): Promise<ActivityResult> {
  const { scanner } = (await activity.endpoints()).source;
  if (!scanner) return DONE;
  const blob = new RunScan(activity.record).progress();
  const stepProgress = (await blob.load()) ?? { collections: {} };
  return runTimeSlices(activity, {
    items: scanner.parts,
    stepProgress,
    work: (part, context) => scanner.scan(part, context),
    save: () => blob.save(stepProgress),
  });
}
