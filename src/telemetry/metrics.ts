/** The state of every job and schedule, in Prometheus's text format. */
import type { State, Status } from "../model/status.js";
import type { Outbox } from "../state/outbox.js";
import type { ScheduleRecord } from "../state/schedules.js";

export const METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8";

const STATES: State[] = ["running", "syncing", "paused", "succeeded", "incomplete", "failed", "cancelled"];

type Value = number | boolean | null | undefined;
/** A name that ends in `_total` is a counter, which a new run resets. No sample is given where there is no value. */
type Metric<T> = [name: string, help: string, valueOf: (subject: T) => Value];

const OF_JOB: Metric<Status>[] = [
  ["job_documents", "Documents in the source, estimated until the copy ends.", ({ documents }) => documents.total],
  ["job_documents_copied_total", "Documents copied.", ({ documents }) => documents.copied],
  ["job_documents_verified_total", "Documents compared.", ({ verification }) => verification.checked],
  ["job_documents_rejected", "Documents that were rejected.", ({ documents }) => documents.rejected],
  ["job_progress_ratio", "The share of the documents that were copied or rejected.", progressOf],
  ["job_documents_per_second", "The mean rate of the copy step while the job is in it, and otherwise 0.", rateOf],
  ["job_read_bytes_total", "Bytes read from the source.", ({ bytes }) => bytes],
  ["job_request_units_per_second", "Request units spent in the last few seconds.", ({ pace }) => pace?.ruPerSecond],
  ["job_request_units_total", "Request units spent.", ({ pace }) => pace?.requestUnits],
  ["job_throttled_batches_total", "Batches that the target throttled.", ({ pace }) => pace?.throttled ?? 0],
  ["job_throttled_seconds_total", "Time spent throttled.", ({ pace }) => pace?.throttledSeconds ?? 0],
  ["job_lag_seconds", "The age of the oldest change that may not be applied yet.", ({ sync }) => sync?.lagSeconds],
  ["job_capture_lag_seconds", "How far the capture is behind the source.", ({ captured }) => captured?.lagSeconds],
  ["job_oplog_window_seconds", "The lag at which changes are lost.", ({ sync }) => sync?.windowSeconds],
  ["job_changes_total", "Changes applied.", ({ sync }) => sync?.changes],
  ["job_ready", "1 if a cutover now would be quick and clean.", ({ sync }) => sync?.ready],
  ["job_start_timestamp_seconds", "When the run began.", ({ startedAt }) => secondsAt(startedAt)],
];

const OF_SCHEDULE: Metric<ScheduleRecord>[] = [
  ["schedule_active", "1 unless the schedule is paused.", ({ state }) => state === "active"],
  [
    "schedule_last_success_timestamp_seconds",
    "When a run last succeeded, or 0 if none has.",
    ({ runs, lastSuccessAt }) =>
      secondsAt(runs.find(({ state }) => state === "succeeded")?.finishedAt ?? lastSuccessAt) ?? 0,
  ],
  [
    "schedule_last_run_failed",
    "1 if the last run that has ended failed, was refused or is incomplete.",
    ({ runs }) => /^(failed|incomplete)$/.test(runs.find(({ state }) => state !== "running")?.state ?? ""),
  ],
  ["schedule_next_run_timestamp_seconds", "When the next run is due.", ({ nextRunAt }) => secondsAt(nextRunAt)],
];

const OF_OUTBOX: Metric<Outbox>[] = [
  [
    "notifications_failing",
    "Notifications that the webhook has not accepted.",
    ({ pending, dropped }) => pending.filter(({ failures }) => failures > 0).length + (dropped ? 1 : 0),
  ],
];

export function metricsText(
  jobs: Status[],
  schedules: ScheduleRecord[],
  outboxes: (Outbox & { id: string })[],
): string {
  const states = jobs.flatMap(({ id, state }) => STATES.map((one): Sample => [{ id, state: one }, one === state]));
  const families = <T extends { id: string }>(metrics: Metric<T>[], subjects: T[]): string[] =>
    metrics.map(([name, help, read]) =>
      family(
        name,
        help,
        subjects.map((subject) => [{ id: subject.id }, read(subject)]),
      ),
    );
  return [
    family("job_state", "1 for the state that the job is in, and 0 for the others.", states),
    ...families(OF_JOB, jobs),
    ...families(OF_SCHEDULE, schedules),
    ...families(OF_OUTBOX, outboxes),
  ].join("");
}

type Sample = [labels: Record<string, string>, value: Value];

function family(shortName: string, help: string, samples: Sample[]): string {
  const name = `cosmoferry_${shortName}`;
  const lines = samples.flatMap(([labels, value]) => {
    const pairs = Object.entries(labels).map(([label, text]) => `${label}="${escaped(text)}"`);
    return value === null || value === undefined ? [] : [`${name}{${pairs.join(",")}} ${Number(value)}\n`];
  });
  return `# HELP ${name} ${help}\n# TYPE ${name} ${name.endsWith("_total") ? "counter" : "gauge"}\n${lines.join("")}`;
}

function escaped(text: string): string {
  return text.replace(/[\\"]/g, "\\$&").replaceAll("\n", "\\n");
}

function secondsAt(time: string | null | undefined): number | undefined {
  return time ? Date.parse(time) / 1000 : undefined;
}

function progressOf({ state, documents: { total, copied, rejected } }: Status): number {
  return total > 0 ? Math.min(1, (copied + rejected) / total) : Number(state === "succeeded");
}

function rateOf({ state, step, steps, documents }: Status): number {
  const since = state === "running" && step === "copy" ? secondsAt(steps?.at(-1)?.startedAt) : undefined;
  return since === undefined ? 0 : Math.round(documents.copied / Math.max(1, Date.now() / 1000 - since));
}
