/** The card in which a syncing job's cutover is rehearsed. */
import type { CutoverDryRun } from "../../../model/dry-run.js";
import { describeReverse, whyNotReady } from "../../../model/replies/readiness.js";
import { counted } from "../../../model/replies/wording.js";
import type { Status } from "../../../model/status.js";
import { request } from "../api.js";
import { type Child, h } from "../dom.js";
import { dateTime } from "../format.js";
import { ActionRunner } from "../ui/action-runner.js";
import { button, card, figures, name } from "../ui/widgets.js";
import { lag } from "./sync.js";

export class DryRun {
  private last: { result: CutoverDryRun; at: string } | undefined;
  private readonly action = new ActionRunner();

  render({ id, state, request: pending, reverseOf }: Status): Child {
    if (state !== "syncing" || pending) return null;
    const run = (reverse: boolean) => (): Promise<void> =>
      this.action.run("The dry run did not go through", async () => {
        this.last = undefined;
        const query = { dryRun: "true", reverse: String(reverse) };
        const result = await request<CutoverDryRun>("POST", ["migrations", id, "cutover"], { query });
        this.last = { result, at: new Date().toISOString() };
      });
    const { busy } = this.action;
    return card(
      "Rehearsal",
      h(
        "div.actions",
        {},
        button({ label: busy ? "Measuring…" : "Dry run", disabled: busy }, run(false)),
        !reverseOf && button({ label: "With the way back", disabled: busy }, run(true)),
      ),
      this.action.notice(),
      this.last
        ? describe(this.last.result, this.last.at)
        : h(
            "p.muted",
            {},
            `Shows what a ${reverseOf ? "rollback" : "cutover"} would do, lose and take. It changes nothing, and writers can go on.`,
          ),
    );
  }
}

function describe(result: CutoverDryRun, at: string): Child {
  const { steps, downtimeSeconds, losses, rejected, outcome, reverse } = result;
  const reason = whyNotReady(result);
  const time = (seconds: number | null): string => (seconds === null ? "unknown" : lag(seconds));
  const entry = (term: Child, text: string): Child => h("div", {}, h("dt", {}, term), h("dd", {}, text));
  return [
    figures(
      { label: "Expected downtime", value: time(downtimeSeconds), note: `as of ${dateTime(at)}` },
      { label: "Would end as", value: outcome, tone: outcome === "incomplete" && "warn" },
      { label: "Rejected", value: counted(rejected, "document"), tone: rejected > 0 && "warn" },
    ),
    reason && h("p.warn", {}, `Not ready: ${reason}.`),
    h(
      "dl.advice",
      {},
      steps.map(({ description, seconds }, index) => entry(`Step ${index + 1}: ${time(seconds)}`, description)),
      losses.map(({ code, loss = code, accepted, message }) =>
        entry([accepted ? "Accepted loss: " : "Loss: ", name(loss)], message),
      ),
      reverse &&
        entry("The way back", [describeReverse(reverse), ...reverse.warnings.map(({ message }) => message)].join(" ")),
    ),
  ];
}
