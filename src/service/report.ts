/** Gathers what the report of a run shows. It reads one page of the rejects and of the differences, however many. */
import type { Orchestrations } from "../engine/activity/messages.js";
import { accepts, documentsLoss } from "../model/losses.js";
import { countNamedDifferences } from "../model/replies/findings.js";
import { MAX_ROWS } from "../model/reports/parts.js";
import { runReport } from "../model/reports/run.js";
import { type Difference, isFinished, type Reject, type Status } from "../model/status.js";
import type { JobRecord } from "../state/jobs.js";
import { Run } from "../state/run.js";
import { currentStatus, listFindings, recordOfRun } from "./queries.js";

/** The report of the job's current run, unless `run` names an earlier one. */
export async function reportOf(id: string, orchestrations: Orchestrations, run: string | undefined): Promise<string> {
  const record = await recordOfRun(id, run);
  const { job } = record;
  // A schedule may start its next run meanwhile.
  const status = await currentStatus(id, orchestrations, record.run);
  const first = async <T>(kind: "rejects" | "differences", count: number): Promise<T[]> =>
    count > 0 ? ((await listFindings(record, kind, undefined)).items.slice(0, MAX_ROWS) as T[]) : [];
  const [plan, rejects, differences, downtimeSeconds] = await Promise.all([
    new Run(record).plan(),
    first<Reject>("rejects", status.documents.rejected),
    first<Difference>("differences", countNamedDifferences(status.verification)),
    downtimeOf(record, status),
  ]);
  return runReport({
    status,
    source: job.source.connection,
    target: job.target.connection,
    product: plan?.assessment.target,
    rejects,
    differences,
    acceptedRejects: rejects.map(({ namespace }) => namespace).filter((name) => accepts(job, documentsLoss(name))),
    downtimeSeconds,
    madeAt: new Date().toISOString(),
  });
}

async function downtimeOf(record: JobRecord, { state, finishedAt }: Status): Promise<number | undefined> {
  if (!record.job.online || !isFinished(state) || !finishedAt) return undefined;
  const { cutover } = (await new Run(record).sync.state().load()) ?? {};
  return cutover && Math.max(0, Date.parse(finishedAt) - cutover.noticedAt) / 1000;
}
