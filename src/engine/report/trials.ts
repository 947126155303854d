/** A trial's warning stands only until the job has made the real attempt, whose result may be another. */
import type { Plan, TrialWarning } from "../../model/plan.js";
import type { Warning } from "../../model/status.js";
import type { StepProgress } from "../../state/run.js";

export function planWarnings(
  plan: Plan | undefined,
  steps: Record<TrialWarning["until"], StepProgress["collections"]>,
): Warning[] {
  const settled = (plan?.trials ?? []).filter(({ place, until }) => steps[until][place]?.done);
  const messages = new Set(settled.map(({ warning }) => warning.message));
  return plan?.assessment.warnings.filter(({ message }) => !messages.has(message)) ?? [];
}
