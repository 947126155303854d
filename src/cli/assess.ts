/** The `assess` command: compares the targets for a source, and saves a job for the one that it recommends. */
import { resolve } from "node:path";
import type { TargetKind } from "../model/assessment.js";
import { connectionNamed } from "../model/connections.js";
import { Refusal } from "../model/errors.js";
import { parseAssessmentRequest } from "../model/input/assessment-request.js";
import { CONNECTION_NAME } from "../model/schema.js";
import { TARGET_KINDS } from "../model/target-kinds.js";
import { withApp } from "./app.js";
import { type AdviceOptions, adviceFrom } from "./assess-inputs.js";
import { checkJobPath, type JobFileOptions, saveJob } from "./assess-job-file.js";
import { describeAssessment } from "./assess-text.js";
import { databaseIn } from "./copy-job.js";
import { ExitCode, exit } from "./exit.js";
import { loadSettings } from "./files.js";
import type { CommonOptions } from "./host.js";
import { pathSource } from "./path-source.js";
import { checkReportPath, type ReportOptions, saveReport } from "./report.js";
import { printMessage, printResult } from "./terminal.js";
import { registerUri } from "./uris.js";

interface AssessOptions extends CommonOptions, AdviceOptions, JobFileOptions, ReportOptions {
  path?: string;
  database?: string;
  include?: string[];
  exclude?: string[];
  shardKey?: string[];
  for?: string;
}

export async function assess(argument: string, options: AssessOptions): Promise<never> {
  loadSettings();
  checkJobPath(options);
  checkReportPath(options.report);
  if (options.job && options.report && resolve(options.job) === resolve(options.report)) {
    throw new Refusal("invalid_request", "--job and --report name the same file. Give each its own.");
  }
  const files = pathSource(argument, options);
  const connection = files?.connection ?? (CONNECTION_NAME.test(argument) ? argument : registerUri(argument, "SOURCE"));
  const isLocal = options.url === undefined;
  // Throws for an unknown connection, before time is spent on logs.
  if (isLocal) connectionNamed(connection);
  const { include, exclude, database = isLocal && !files ? databaseIn(connection) : undefined } = options;
  const asked = {
    source: { connection, path: files?.path, database, include, exclude },
    shardKeys: shardKeysIn(options.shardKey ?? []),
    for: options.for?.split(",").map(kindNamed),
  };
  const request = {
    ...parseAssessmentRequest(Buffer.from(JSON.stringify(asked))),
    ...(await adviceFrom(options, database)),
  };
  const assessment = await withApp(options, { connections: [connection] }, ({ api }) => api.assessSource(request));

  const { job = {} } = assessment.targets.find(({ target }) => target === assessment.recommendation.target) ?? {};
  let jobFile: string | undefined;
  let exitCode: number = ExitCode.succeeded;
  try {
    if (options.job !== false) jobFile = saveJob(job, database, options);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    printMessage(`The job file could not be written (${code}). Name another with --job, or take the job from --json.`);
    exitCode = ExitCode.failed;
  }
  printResult(options, { ...assessment, jobFile }, () => describeAssessment(assessment, jobFile));
  if (options.report !== undefined) {
    const { assessmentReport } = await import("../model/reports/assessment.js");
    if (!saveReport(options.report, assessmentReport(assessment))) exitCode = ExitCode.failed;
  }
  return exit(exitCode);
}

const ALIASES = new Map(Object.entries({ provisioned: "ru", "cosmos-ru": "ru", "cosmos-vcore": "documentdb" }));

function kindNamed(written: string): TargetKind {
  const name = written.trim().toLowerCase();
  const kind = TARGET_KINDS.find((one) => one === (ALIASES.get(name) ?? name));
  if (kind) return kind;
  throw new Refusal("invalid_request", `--for takes ${TARGET_KINDS.join(", ")}, with commas between them.`);
}

function shardKeysIn(flags: readonly string[]): Record<string, string> {
  const keys = new Map<string, string>();
  for (const flag of flags) {
    const [, namespace, path] = /^(.+)=([^=]+)$/.exec(flag) ?? [];
    if (!namespace || !path) {
      throw new Refusal("invalid_request", "--shard-key takes a collection and a field, as in shop.orders=customerId.");
    }
    if ((keys.get(namespace) ?? path) !== path) {
      throw new Refusal("invalid_request", `--shard-key gives ${namespace} two keys. Keep one.`);
    }
    keys.set(namespace, path);
  }
  return Object.fromEntries(keys);
}
