/** Handles a source that hides rows or masks values: a warning, and a refusal if the target would lose data. */

import { ALLOW_RESTRICTED, type Restriction } from "../../model/contracts/restrictions.js";
import type { PlacementResult } from "../../model/contracts/sink.js";

/** What a run may do to the target's existing documents. */
interface Effects {
  deletes: boolean;
  replaces: boolean;
}

export function distinctRestrictions(restrictions: readonly Restriction[]): Restriction[] {
  return [...new Map(restrictions.map((restriction) => [restriction.cause, restriction])).values()];
}

export function checkRestrictions(
  restrictions: readonly Restriction[],
  { deletes, replaces }: Effects,
): Pick<PlacementResult, "warnings" | "refusals"> {
  const harms: Partial<Record<Restriction["code"], string | false>> = {
    hidden_rows: deletes && "The job would delete those rows from the target, so it has changed nothing.",
    masked_values: replaces && "The job would write them over the target's values, so it has changed nothing.",
  };
  return {
    warnings: restrictions
      .filter(({ code, allowed }) => code !== "restrictions_unknown" || (deletes && !allowed))
      .map(({ code, cause, fix, allowed }) => ({
        code,
        message: allowed ? cause : `${cause} ${fix}`,
        ...(code !== "restrictions_unknown" && { loss: `source:${code}` }),
      })),
    refusals: restrictions.flatMap(({ code, cause, fix, allowed }) =>
      harms[code] && !allowed ? [{ code, message: `${cause} ${harms[code]} ${fix} ${ALLOW_RESTRICTED}` }] : [],
    ),
  };
}
