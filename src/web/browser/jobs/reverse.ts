/** What the pages of a job and of its reverse job say about each other. */
import { whyNotReady } from "../../../model/replies/readiness.js";
import type { Status } from "../../../model/status.js";
import { type Child, h } from "../dom.js";
import { notice } from "../ui/widgets.js";
import { routes } from "../view.js";

export function reverseNotice({ reverse, reverseOf }: Status): Child {
  const link = (id: string): Child => h("a", { href: routes.job(id) }, id);
  if (reverse)
    return notice("plain", "The way back", ["The job ", link(reverse), " has the lag, the rejects and the rollback."]);
  if (!reverseOf) return undefined;
  return notice("plain", "The way back", ["This job takes changes to the old source of ", link(reverseOf), "."]);
}

/** The headline and detail of a reverse job, where they differ from an online job's. */
export function reverseSummary({ state, request, sync }: Status, headline: string): [string, string] | undefined {
  if (state === "succeeded") return ["Rolled back: every change arrived", "Point your application at the old source."];
  if (state !== "syncing") return undefined;
  if (request === "cutover")
    return [headline, "Applying the last changes, and checking that the new target stays quiet."];
  const reason = sync && whyNotReady(sync);
  const ready = "Ready for rollback. To go back, stop everything that writes to the new target, then press Roll back.";
  return [headline, reason ? `Not ready for rollback yet: ${reason}.` : ready];
}
