/** What a job's `strict` and `accept` make of the warnings that name a loss. */
import type { Assessment } from "./assessment.js";
import type { Failure } from "./errors.js";
import type { Job } from "./schema.js";
import type { Warning } from "./status.js";

type Terms = Pick<Job, "strict" | "accept">;

export const LOSS_NOT_ACCEPTED = "loss_not_accepted";
/** The code for what a trial found while the job was syncing. The real attempt, at the cutover, replaces it. */
export const FAILED_TRIAL = "failed_trial";
const MAX_EXPLAINED = 5;
/** These warn of a loss that only the target can confirm, and quote the name of its index or option. */
const UNCERTAIN = ["index_needs_capability", "support_uncertain"];

/** The loss that stands for a collection's rejects. */
export function documentsLoss(namespace: string): string {
  return `documents:${namespace}`;
}

export function lossesIn(warnings: readonly Warning[]): string[] {
  return [...new Set(warnings.flatMap(({ loss }) => loss ?? []))];
}

/** Adds the first of `more` for each loss that `warnings` lack. */
export function withNewLosses(warnings: readonly Warning[], more: readonly Warning[]): Warning[] {
  const all = [...warnings];
  for (const warning of more) if (!all.some(({ loss }) => loss === warning.loss)) all.push(warning);
  return all;
}

export function accepts({ accept = [] }: Terms, loss: string | undefined): boolean {
  return loss !== undefined && (accept.includes(loss) || partsOf(loss).every((part) => accept.includes(part)));
}

/** One warning can name several options, as in `option:shop.users.collation+validator`. */
function partsOf(loss: string): string[] {
  if (!loss.startsWith("option:")) return [loss];
  const prefix = loss.slice(0, loss.lastIndexOf(".") + 1);
  return loss
    .slice(prefix.length)
    .split("+")
    .map((name) => prefix + name);
}

/** An accepted loss is no shortfall. */
export function markAccepted(terms: Terms, warnings: readonly Warning[]): Warning[] {
  return warnings.map((warning) => {
    const { shortfall: _, ...rest } = warning;
    return accepts(terms, warning.loss) ? { ...rest, accepted: true } : warning;
  });
}

/** Why a strict job cannot succeed with these warnings, and the line that would let it. */
export function notAccepted(terms: Terms, warnings: readonly Warning[]): Failure | undefined {
  const open = terms.strict ? warnings.filter(({ loss }) => loss !== undefined && !accepts(terms, loss)) : [];
  if (open.length === 0) return undefined;
  const losses = lossesIn(open);
  const causes = open.slice(0, MAX_EXPLAINED).map(({ message }) => message);
  if (open.length > causes.length) causes.push(`There are ${open.length - causes.length} more.`);
  const line = [...(terms.accept ?? []), ...losses].map((loss) => JSON.stringify(loss)).join(", ");
  const count = losses.length === 1 ? "a loss" : `${losses.length} losses`;
  const message = `The job is strict, and has ${count} that it does not accept. ${causes.join(" ")} Remove the cause, or put this line in the job (or give each name with --accept): "accept": [${line}]`;
  return { code: LOSS_NOT_ACCEPTED, message };
}

/** Warns of each entry of `accept` that is not among `known`. */
export function unusedAccepts({ accept = [] }: Terms, known: readonly string[], isFinal: boolean): Warning[] {
  const matched = new Set([...known, ...known.flatMap(partsOf)]);
  return [...new Set(accept)]
    .filter((entry) => !matched.has(entry))
    .map((entry) => ({
      code: "accept_unused",
      message: `The entry ${JSON.stringify(entry)} of "accept" matches no loss${isFinal ? "" : " so far"}. Check its spelling against the "loss" of the job's warnings, which has the source's names, or remove it.`,
    }));
}

/** The assessment of a job that has not begun, with its `strict` and `accept` applied. */
export function judgeAssessment(terms: Terms, assessment: Assessment): Assessment {
  const { warnings } = assessment;
  const quoted = warnings
    .filter(({ code }) => UNCERTAIN.includes(code))
    .flatMap(({ message }) => message.split('"').filter((_, index) => index % 2 === 1));
  const possible = terms.accept?.filter((entry) => quoted.some((name) => entry.endsWith(`.${name}`))) ?? [];
  const refusal = notAccepted(terms, warnings);
  return {
    ...assessment,
    ...(refusal && { runnable: false, refusals: [...assessment.refusals, refusal] }),
    warnings: [...markAccepted(terms, warnings), ...unusedAccepts(terms, [...lossesIn(warnings), ...possible], false)],
  };
}
