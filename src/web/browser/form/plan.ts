/** Shows a job's assessment, and builds the confirmation that a destructive job needs. */
import type { Assessment, CollectionAssessment, Estimate } from "../../../model/assessment.js";
import { PRODUCTS } from "../../../model/replies/wording.js";
import { type Child, h } from "../dom.js";
import { bytes, counted, dateTime, duration, number } from "../format.js";
import type { Confirmation } from "../ui/confirm.js";
import { Pager } from "../ui/pager.js";
import { Warnings } from "../ui/warnings.js";
import { badge, card, type Figure, figures, name, notice, type Tone, table } from "../ui/widgets.js";
import type { JobRequest } from "./draft.js";
import { ALLOW_EMPTY_LABEL } from "./settings.js";
import { inFormWords } from "./wording.js";

const MAX_LISTED = 5;

const ACTIONS: Record<CollectionAssessment["action"], [Tone, string]> = {
  create: ["good", "New"],
  keep: ["plain", "Exists"],
  clear: ["bad", "Emptied first"],
  recreate: ["bad", "Dropped first"],
  refresh: ["warn", "Refreshed"],
  skip: ["plain", "Skipped"],
};

/** The options of the request, which the plan and the start share. */
export type StartQuery = Partial<Record<"restart" | "replaceSchedule", "true">>;

export class Plan {
  private readonly pager = new Pager<CollectionAssessment>(
    "collections",
    20,
    (one) => `${one.namespace} ${one.target}`,
  );
  private readonly warnings = new Warnings();

  constructor(
    readonly job: JobRequest,
    readonly assessment: Assessment,
    readonly query: StartQuery = {},
  ) {}

  startLabel(): string {
    const { start, schedule } = this.assessment;
    if (start?.action === "join") return "Go to the running job";
    if (start?.action === "resume") return "Resume the earlier run";
    if (schedule?.existing) return "Run now and update the schedule";
    return schedule ? "Start now and schedule" : "Start the job";
  }

  /** Other ways to start this job, each of which has a plan of its own. */
  alternatives(): { label: string; query: StartQuery }[] {
    const { start, schedule } = this.assessment;
    const { restart, ...resuming } = this.query;
    const canReplace = schedule?.existing?.sameJob === false && !this.query.replaceSchedule;
    const all: ({ label: string; query: StartQuery } | false | undefined)[] = [
      start?.canRestart && !restart && { label: "Plan a new run instead", query: { ...resuming, restart: "true" } },
      restart && { label: "Plan to resume instead", query: resuming },
      canReplace && { label: "Plan to replace the schedule", query: { ...this.query, replaceSchedule: "true" } },
    ];
    return all.flatMap((one) => (one ? [one] : []));
  }

  summary(): string {
    const { source, target, online } = this.job;
    return `From ${source.connection} into ${target.connection}, which is ${PRODUCTS[this.assessment.target]}${online ? ", online until you cut over" : ""}. Nothing has been written.`;
  }

  render(): Child {
    const { refusals, documents, estimates, secondsAtLimits, collections, warnings } = this.assessment;
    const { items, search, footer } = this.pager.page(collections);
    const columns = { Collection: "lead", Layout: "wide", Documents: "figure", "On the target": "end" };
    const rows = items.map((one) => ({ key: one.namespace, cells: cellsOf(one, this.assessment) }));
    return [
      refusals
        .slice(0, MAX_LISTED)
        .map(({ message }) => notice("bad", "The job would be refused", inFormWords(message).text)),
      refusals.length > MAX_LISTED && h("p.hint", {}, `There are ${number(refusals.length)} refusals in all.`),
      refusals.some(({ code }) => code === "source_empty") &&
        h("p.hint", {}, `To allow it, press Change and choose under "${ALLOW_EMPTY_LABEL}".`),
      this.warnings.render(warnings.map((one) => ({ ...one, message: inFormWords(one.message).text }))),
      this.schedule(),
      card(
        "In all",
        estimates && h("span.hint", {}, "Estimates, at US list prices"),
        figures(
          { label: "Documents", value: number(documents), note: bytes(this.assessment.bytes) },
          estimates
            ? { label: "Request units", value: number(estimates.requestUnits) }
            : { label: "Collections", value: number(collections.length) },
          secondsAtLimits
            ? { label: "Time at the read limits", value: duration(secondsAtLimits), note: "or more" }
            : null,
          estimated("Time", estimates?.today),
          estimated("Boosted", estimates?.boosted),
          estimates?.recommended?.ruPerSecond !== estimates?.today.ruPerSecond &&
            estimated("Recommended", estimates?.recommended),
        ),
      ),
      card("Collections", search, table("collections", columns, rows), footer),
      h("details.card", {}, h("summary", {}, "The job as JSON"), h("pre", {}, JSON.stringify(this.job, null, 2))),
    ];
  }

  /** An overwrite or a schedule is confirmed even if the target is empty, since it may have data when a run starts. */
  confirmation(): Confirmation | undefined {
    const { mode, target, schedule } = this.job;
    if (this.assessment.start?.action === "join" && !schedule) return undefined;
    const written = this.assessment.collections.filter(({ action }) => action !== "skip");
    const replaces = mode === "append" && written.some(({ action }) => action !== "create");
    if (mode !== "overwrite" && !replaces && !(schedule && mode !== "ignore")) return undefined;

    const overwriting =
      this.assessment.target === "redis"
        ? "The keys that the source gives are replaced, and those that only earlier runs of this job wrote are deleted. Other keys stay."
        : this.assessment.start?.action === "resume"
          ? "The earlier run goes on replacing what these held. What it has emptied is not emptied again."
          : "What these hold is replaced, and what the source lacks is deleted.";
    const effect =
      mode === "overwrite"
        ? overwriting
        : "Whatever in these has the id or key of something in the source is replaced by it.";
    const atRisk = [...written].sort((a, b) => Number(a.action === "create") - Number(b.action === "create"));
    const names = atRisk.slice(0, MAX_LISTED).map((one) => h("li", {}, name(one.target)));
    return {
      title: `${mode === "overwrite" ? "Overwrite" : "Replace"} data in ${target.connection}${schedule ? " at every run" : ""}?`,
      text: [
        h("p", {}, `${effect} This cannot be undone.`),
        h(
          "ul",
          {},
          names,
          written.length > MAX_LISTED && h("li", {}, `and ${number(written.length - MAX_LISTED)} more`),
        ),
      ],
      yes: mode === "overwrite" ? "Overwrite" : "Replace",
      no: "Go back",
    };
  }

  private schedule(): Child {
    if (!this.assessment.schedule) return null;
    const { cron, timeZone, nextRunAt, existing } = this.assessment.schedule;
    const change = existing?.sameJob ? "Updates the one that exists" : "Replaces the one with this id";
    return card(
      "Schedule",
      badge(existing ? "warn" : "good", existing ? change : "New"),
      figures(
        { label: "When", value: h("code", {}, cron), note: timeZone },
        { label: "First run", value: "Now" },
        nextRunAt
          ? { label: "Next run", value: dateTime(nextRunAt), note: "your time" }
          : { label: "Next run", value: "None", note: "while it is paused", tone: "warn" },
      ),
    );
  }
}

function estimated(label: string, estimate: Estimate | null | undefined): Figure | null {
  if (!estimate) return null;
  const { ruPerSecond, seconds, usd } = estimate;
  return { label: `${label} at ${number(ruPerSecond)} RU/s`, value: duration(seconds), note: `$${usd.toFixed(2)}` };
}

function cellsOf(one: CollectionAssessment, assessment: Assessment): Child[] {
  const { namespace, target, shardKey, throughput, ranges } = one;
  const layout = [
    ranges > 0 ? counted(ranges, "range") : one.type,
    throughput?.ruPerSecond &&
      `${number(throughput.ruPerSecond)} RU/s${throughput.owner === "database" ? " shared" : ""}`,
    shardKey && `shard key ${shardKey}`,
  ];
  const candidates =
    assessment.target === "cosmos-ru" ? one.shardKeyCandidates.filter(({ hot }) => !hot).slice(0, 3) : [];
  return [
    [name(namespace), target !== namespace && h("small", {}, "→ ", name(target))],
    [
      layout.filter(Boolean).join(", "),
      !shardKey &&
        candidates.length > 0 &&
        h("small", {}, `Could be sharded on ${candidates.map(({ path }) => path).join(", ")}`),
    ],
    [number(one.documents), h("small", {}, bytes(one.bytes))],
    badge(...ACTIONS[one.action]),
  ];
}
