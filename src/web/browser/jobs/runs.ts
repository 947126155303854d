/** The cards with the time that each step took, and with a job's earlier runs and attempts. */
import { STEP_LABELS } from "../../../model/replies/wording.js";
import type { RunSummary } from "../../../model/runs.js";
import { isActive, type Status } from "../../../model/status.js";
import { request } from "../api.js";
import { type Child, h } from "../dom.js";
import { counted, dateTime, duration } from "../format.js";
import { badge, card, notice, table } from "../ui/widgets.js";
import { redraw } from "../view.js";
import { stateOf } from "./labels.js";

export function earlierErrorNotice({ earlierError }: Status): Child {
  return earlierError && notice("warn", "It had failed before it was stopped", earlierError.message);
}

export function stepTimesCard({ steps = [], state, pace }: Status): Child {
  const rows = steps.map(({ name, startedAt, finishedAt }) => {
    const end = finishedAt ? Date.parse(finishedAt) : isActive(state) && Date.now();
    const time = end ? duration((end - Date.parse(startedAt)) / 1000) : "Stopped";
    return { key: name, cells: [STEP_LABELS[name], dateTime(startedAt), time] };
  });
  const throttled = pace?.throttledSeconds
    ? `Throttled for ${duration(pace.throttledSeconds)}, summed over the lanes`
    : undefined;
  const columns = { Step: "lead", Began: "wide", Took: "end" };
  return (
    rows.length > 0 && card("Step times", throttled && h("span.hint", {}, throttled), table("times", columns, rows))
  );
}

export class Runs {
  private runs: RunSummary[] = [];
  private loadedFor: string | undefined;

  /** Loads the list again whenever an attempt has begun or ended. After a failure, the next poll does. */
  update({ id, startedAt, attempt, state }: Status): void {
    const key = [startedAt, attempt, state].join();
    if (key === this.loadedFor) return;
    this.loadedFor = key;
    request<RunSummary[]>("GET", ["migrations", id, "runs"]).then(
      (runs) => {
        if (key === this.loadedFor) this.runs = runs;
        redraw();
      },
      () => {
        this.loadedFor = undefined;
      },
    );
  }

  render(): Child {
    const rows = this.runs.flatMap(({ run, documents, attempts }) =>
      attempts.toReversed().map(({ attempt, state, step, startedAt, error }, index) => {
        const { tone, label } = stateOf({ state });
        const result = index === 0 && !isActive(state) ? `${counted(documents.copied, "document")} copied` : "";
        const cells = [
          [dateTime(startedAt), h("small", {}, `Run ${run}, attempt ${attempt}`)],
          error ? [error.message, h("small", {}, STEP_LABELS[step])] : result,
          badge(tone, label),
        ];
        return { key: `${run}-${attempt}`, cells };
      }),
    );
    const columns = { Began: "lead", Result: "wide", State: "end" };
    return rows.length > 1 && card("Runs and attempts", undefined, table("attempts", columns, rows));
  }
}
