/** The `plan` command: prints a job's assessment as text or JSON. */
import type { Assessment, CollectionAssessment, Estimate, Estimates } from "../model/assessment.js";
import { idFor } from "../model/identity.js";
import { counted, number, PRODUCTS } from "../model/replies/wording.js";
import type { Job } from "../model/schema.js";
import { describeCandidates, describeQueries, section } from "./advice-text.js";
import { withApp } from "./app.js";
import { type AdviceOptions, adviceFrom } from "./assess-inputs.js";
import { ExitCode, exit } from "./exit.js";
import { readJobFile } from "./files.js";
import { duration, size } from "./format.js";
import type { CommonOptions } from "./host.js";
import { checkReportPath, type ReportOptions, saveReport } from "./report.js";
import { printResult } from "./terminal.js";

const ACTIONS = {
  create: "new",
  keep: "exists",
  clear: "emptied first",
  refresh: "refreshed",
  recreate: "recreated",
  skip: "skipped",
};
const OWNERS = { collection: "", database: ", shared throughput", serverless: ", serverless" };

export async function plan(
  path: string,
  options: CommonOptions & AdviceOptions & ReportOptions & Pick<Job, "strict" | "accept">,
): Promise<never> {
  checkReportPath(options.report);
  const read = readJobFile(path);
  const accept = options.accept ? [...(read.accept ?? []), ...options.accept] : read.accept;
  const job = { ...read, strict: options.strict ?? read.strict, accept };
  const advice = await adviceFrom(options, job.source.database);
  const assessment = await withApp(options, { job }, ({ api }) => api.assess(job, advice));
  // A default id depends on the connections' URIs, which only a deployed app itself knows.
  const id = job.id ?? (options.url === undefined ? idFor(job, "copy") : undefined);
  printResult(options, assessment, () => describe(id, assessment));
  if (options.report !== undefined) {
    const { planReport } = await import("../model/reports/plan.js");
    if (!saveReport(options.report, planReport(assessment, id, new Date().toISOString()))) return exit(ExitCode.failed);
  }
  return exit(assessment.runnable ? ExitCode.succeeded : ExitCode.refused);
}

function describe(
  id: string | undefined,
  { target, documents, bytes, estimates, steadyState, ...rest }: Assessment,
): string[] {
  const messages = (notes: { message: string }[]): string[] => notes.map(({ message }) => message);
  const afterwards = steadyState
    ? `about ${number(steadyState.ruPerSecond)} RU/s for the application, going by the source's ${counted(steadyState.cores, "core")}`
    : "not estimated, since the source does not report its cores; allow about 1,000 RU/s for each";
  return [
    `Plan for ${id ? `job ${id}` : "the job"}, into ${PRODUCTS[target]}. Nothing was written.`,
    ...rest.collections.flatMap((one) => describeCollection(one, target)),
    "",
    `In all: ${counted(documents, "document")}, ${size(bytes)}${estimates ? `, ${number(estimates.requestUnits)} RU` : ""}`,
    ...(estimates ? [...describeEstimates(estimates), row("Afterwards", afterwards)] : []),
    ...(rest.secondsAtLimits ? [row("Read limits", `at least ${duration(rest.secondsAtLimits)}`)] : []),
    ...(rest.workload ? ["", `Queries seen: ${rest.workload.summary}`] : []),
    ...describeQueries("Queries", rest.queries ?? []),
    ...section("Warnings", messages(rest.warnings)),
    ...section("The job would be refused", messages(rest.refusals)),
  ];
}

function describeCollection(one: CollectionAssessment, target: Assessment["target"]): string[] {
  const kind = target === "redis" ? "keys" : one.type;
  const heading = `${one.namespace}${one.target === one.namespace ? "" : ` → ${one.target}`} (${kind}, ${ACTIONS[one.action]})`;
  if (one.ranges === 0) return ["", heading];
  const { method, documents } = one.examined;
  const examined = {
    scan: "every document",
    sample: `a random sample of ${number(documents)}`,
    first: `the first ${number(documents)}`,
    none: "statistics only",
  }[method];
  const [first] = one.shardKeyCandidates;
  const ofKeys = method === "scan" && first?.sampled && target !== "redis";
  const candidates = describeCandidates(one.shardKeyCandidates).map((line, at) =>
    row(at === 0 ? "Candidates" : "", line),
  );
  const owner = OWNERS[one.throughput?.owner ?? "serverless"];
  return [
    "",
    heading,
    row("Size", `${counted(one.documents, "document")}, ${size(one.bytes)}, ${counted(one.ranges, "range")}`),
    row("Examined", ofKeys ? `all sizes, and a sample of ${number(first.of)} for shard keys` : examined),
    ...(one.estimates
      ? [row("Charge", `${one.ruPerDocument} RU a document${owner}`), ...describeEstimates(one.estimates)]
      : []),
    ...(target === "redis" ? [] : [row("Shard key", one.shardKey ?? "none"), ...candidates]),
  ];
}

function describeEstimates({ today, boosted, recommended }: Estimates): string[] {
  const rows = Object.entries({ Today: today, Boosted: boosted, Recommended: recommended });
  return rows.flatMap(([label, estimate]) => (estimate ? [row(label, describeEstimate(estimate))] : []));
}

export function describeEstimate({ seconds, ruPerSecond, usd }: Estimate): string {
  return `about ${duration(seconds)} at ${number(ruPerSecond)} RU/s, $${usd.toFixed(2)}`;
}

function row(label: string, text: string): string {
  return `  ${label.padEnd(12)} ${text}`;
}
