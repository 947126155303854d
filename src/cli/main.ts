/** The entry point of the command line: its commands, arguments and flags. */
// Imported first, so that it also catches errors while the other modules load.
import "./uncaught.js";
import { createRequire } from "node:module";
import { Command, CommanderError, InvalidArgumentError, Option } from "commander";
import { Refusal } from "../model/errors.js";
import { FLAVOR_NAMES } from "../model/profiles/index.js";
import { JOB_ID, MODES, VERIFY_LEVELS } from "../model/schema.js";
import { assess } from "./assess.js";
import { check } from "./check.js";
import { type CopyOptions, jobFromArguments } from "./copy-job.js";
import { dryRun } from "./dry-run.js";
import { ExitCode, exit, exitWithError } from "./exit.js";
import { readJobFile } from "./files.js";
import type { CommonOptions } from "./host.js";
import { cutOver, listJobs, listRejects, resumeJob, rollBack, runJob, showStatus, stop } from "./jobs.js";
import { changeLimits, limitChange, limitValue } from "./limits.js";
import { plan } from "./plan.js";
import { pruneJobs, removeJob } from "./removal.js";
import { report } from "./report.js";
import { listRuns } from "./runs.js";
import { addSchedule, controlSchedule, listSchedules, removeSchedule, runSchedule, showSchedule } from "./schedules.js";
import { serve } from "./serve.js";
import { printMessage } from "./terminal.js";

// Arguments can hold passwords, so hide them from the process list.
process.title = "cosmoferry";

const { version } = createRequire(import.meta.url)("../../package.json") as { version: string };

const VERBOSE = "show the stack of an unexpected error, without secrets";

const program = new Command("cosmoferry")
  .description("Moves data into Azure Cosmos DB for MongoDB, resumably, and verifies it.")
  .version(version)
  .option("--verbose", VERBOSE)
  .addHelpText(
    "after",
    `
Examples:
  cosmoferry assess mongodb://old:27017 --database shop --profiler
  cosmoferry copy mongodb://old:27017 mongodb://new:27017 --database shop
  cosmoferry plan job.json
  cosmoferry run job.json
  cosmoferry schedules add hourly.json && cosmoferry serve
  cosmoferry status shop --url https://my-app.azurewebsites.net   (function key in COSMOFERRY_KEY)

Exit codes: 0 succeeded, 1 failed, 2 bad input or refused before any write, 3 incomplete.`,
  )
  .showHelpAfterError("Add --help for usage.")
  .configureOutput({ outputError: (text) => printMessage(...text.trimEnd().split("\n")) })
  .exitOverride();

function localCommand(usage: string, description: string, parent = program): Command {
  return parent
    .command(usage)
    .description(description)
    .option("--state <dir>", "folder for jobs and checkpoints", ".cosmoferry")
    .option("--json", "print the final result alone, as JSON, on standard output")
    .option("--verbose", VERBOSE);
}

function command(usage: string, description: string, parent = program): Command {
  const url = new Option("--url <address>", "use a deployed app, with its function key in COSMOFERRY_KEY");
  return localCommand(usage, description, parent).addOption(url.conflicts("state"));
}

function commandOnId(name: string, description: string, parent = program): Command {
  return command(name, description, parent).argument("<id>", 'as "list" shows it', (text) => {
    if (JOB_ID.test(text)) return text;
    throw new InvalidArgumentError("An id has up to 64 letters, digits, dots, dashes and underscores.");
  });
}

function integer(min: number, max: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number from ${min} to ${max}.`);
  };
}

const RETRY = "after a fix, try again what this job ended incomplete without";
const FORCE = "let a stopped online job go on, and undo what something else has written to its target";
const STRICT = "refuse the job if the target would lose anything that is not accepted";
const ACCEPT = "a loss to accept, as a warning names it (repeatable)";
const DRY_RUN = "only show its steps, losses and expected downtime; the writers can go on";
const FOLLOW = "with --url, wait for the end; without --url, it always does";
const ru = integer(10, 1_000_000);
const repeated = (value: string, earlier: string[] = []): string[] => [...earlier, value];

command("copy <source> <target>", "Copy from a server, a dump or a file. A server is a URI or a connection's name.")
  .option("--path <path>", "with a files connection as the source: the file or folder under it")
  .option("--database <name>", "copy this database (default: the one in the URI, or else all)")
  .option("--collection <name>", "copy only this collection")
  .option("--include <pattern>", "copy only what matches; * is a wildcard (repeatable)", repeated)
  .option("--exclude <pattern>", "leave out what matches (repeatable)", repeated)
  .option("--filter <json>", "copy only documents that match this query")
  .option("--allow-empty", "let an overwrite that reads nothing empty the target")
  .option("--no-allow-empty", "refuse that even if the source's collection is empty")
  .option("--target-database <name>", "the database's name on the target")
  .option("--target-collection <name>", "the collection's name on the target")
  .addOption(new Option("--mode <mode>", "what to do about documents on the target").choices(MODES).default("create"))
  .addOption(new Option("--verify <level>", "how to check the result").choices(VERIFY_LEVELS).default("full"))
  .option("--online", 'then follow the source\'s changes, until "cutover"')
  .option("--strict", STRICT)
  .option("--accept <loss>", ACCEPT, repeated)
  .option("--shard-key <path>", "the shard key of collections that are created")
  .option("--throughput <RU/s>", "their throughput on Cosmos DB (default: 400)", ru)
  .addOption(new Option("--autoscale-max <RU/s>", "or their autoscale maximum").argParser(ru).conflicts("throughput"))
  .option("--boost <RU/s>", "raise the throughput to this for the copy, and restore it", ru)
  .option("--max-ru <RU/s>", "use no more than this, and leave the rest to an application", ru)
  .option(
    "--max-documents <per second>",
    "read no more documents than this, to spare the source",
    limitValue("maxDocumentsPerSecond"),
  )
  .option("--max-mb <per second>", "read no more megabytes than this", limitValue("maxMBPerSecond"))
  .option("--concurrency <lanes>", "ranges copied at once", integer(1, 200))
  .option("--retry", RETRY)
  .option("--force", FORCE)
  .addHelpText(
    "after",
    `
Examples:
  cosmoferry copy mongodb://old:27017 mongodb://new:27017 --database shop
  cosmoferry copy ./dump mongodb://new:27017
  cosmoferry copy people.csv mongodb://new:27017 --target-database crm
  cosmoferry copy OLD NEW --exclude "*.logs" --mode overwrite   (URIs in CONNECTION_OLD and CONNECTION_NEW)

The same command, run again, resumes a copy that was stopped.`,
  )
  .action((source: string, target: string, options: CopyOptions & CommonOptions) =>
    runJob("copy", jobFromArguments(source, target, options), options),
  );

command("run <job.json>", "Run a job file. Its connections come from the environment or local.settings.json.")
  .option("--retry", RETRY)
  .option("--force", FORCE)
  .action((path: string, options: CommonOptions) => runJob("copy", readJobFile(path), options));

function advisingCommand(usage: string, description: string): Command {
  return command(usage, description)
    .option("--queries <path>", "judge the queries in this mongod log, or folder of logs (repeatable)", repeated)
    .option("--profiler", "judge the queries in the source's system.profile")
    .option("--prices <file>", "a JSON file of prices, in place of the built-in ones")
    .option("--report <file.html>", "also save the result as one HTML file");
}

advisingCommand(
  "assess <source>",
  "Compare targets for a server, a dump or a file: what breaks, the size and the cost.",
)
  .option("--path <path>", "with a files connection as the source: the file or folder under it")
  .option("--database <name>", "assess this database (default: the one in the URI, or else all)")
  .option("--include <pattern>", "assess only what matches; * is a wildcard (repeatable)", repeated)
  .option("--exclude <pattern>", "leave out what matches (repeatable)", repeated)
  .option("--shard-key <namespace=field>", "assume this shard key (repeatable)", repeated)
  .option("--for <targets>", "some of ru,autoscale,serverless,documentdb (default: all)")
  .option("--job <file>", "where to save the job (default: DATABASE.job.json, or the next free name)")
  .option("--no-job", "save no job")
  .option("--force", "let --job replace a file")
  .action(assess);

advisingCommand("plan <job.json>", "Assess a job: size, time, cost and what will not fit. Writes nothing.")
  .option("--strict", STRICT)
  .option("--accept <loss>", ACCEPT, repeated)
  .action(plan);

command("verify <job.json>", "Compare a job's source and target.")
  .option("--repair", "also copy what is missing or different")
  .option("--delete-extras", "with --repair, also delete what the source does not have")
  .action((path: string, options: CommonOptions & { repair?: boolean; deleteExtras?: boolean }) => {
    if (options.deleteExtras && !options.repair)
      throw new Refusal("invalid_request", "--delete-extras needs --repair.");
    const repairTask = options.deleteExtras ? "mirror" : "repair";
    return runJob(options.repair ? repairTask : "verify", readJobFile(path), options);
  });

command("check <target>", "Try what jobs assume of a target, in a scratch collection. It is a URI or a connection.")
  .option("--database <name>", "where the scratch collection goes (default: cosmoferry_check)")
  .addOption(new Option("--profile <name>", "compare with this service's profile").choices(FLAVOR_NAMES))
  .option("--all-options", "on Cosmos DB with request units, also try collection options, which costs more")
  .option("--dry-run", "only say what it would write")
  .action(check);

command("list", "List the jobs.").action(listJobs);
commandOnId("status", "Show how far a job is, or how it ended.")
  .option("--follow", "wait for its end, and exit with the code for that")
  .action(showStatus);
commandOnId("rejects", "List every document that a job rejected, with the reason.").action(listRejects);
commandOnId("report", "Save the record of a job's run as one HTML file.")
  .option("--out <file.html>", "where to save it (default: ID-report.html)")
  .option("--run <name>", "an earlier run under this id, as a warning names it")
  .action(report);
commandOnId("runs", "List a job's runs and attempts, with the cause of each failure.").action(listRuns);
for (const [action, description] of [
  ["pause", "Stop a job at its next checkpoint."],
  ["cancel", "End a job. What it copied stays."],
] as const) {
  commandOnId(action, description).action((id: string, options: CommonOptions) => stop(action, id, options));
}
for (const [action, description] of [
  ["resume", "Go on with a job that was paused, cancelled or has failed."],
  ["retry", "After a fix, try again what a job ended incomplete without."],
] as const) {
  const subcommand = commandOnId(action, description)
    .option("--follow", FOLLOW)
    .action((id: string, options: CommonOptions) => resumeJob(action, id, options));
  if (action === "resume") subcommand.option("--force", FORCE);
}

commandOnId("limit", 'Change the limits of a running or stopped job. "none" lifts a limit.')
  .option("--max-ru <RU/s>", "use no more than this on the target", limitChange("maxRuPerSecond"))
  .option("--max-documents <per second>", "read no more documents than this", limitChange("maxDocumentsPerSecond"))
  .option("--max-mb <per second>", "read no more megabytes than this", limitChange("maxMBPerSecond"))
  .action(changeLimits);

commandOnId("cutover", "Finish an online job, once the writers of its source have stopped.")
  .option("--force", FORCE)
  .option("--reverse", 'then keep the old source current, so that "rollback" takes seconds')
  .option("--dry-run", DRY_RUN)
  .action((id: string, options: CommonOptions & { dryRun?: boolean }) =>
    options.dryRun ? dryRun("cutover", id, options) : cutOver(id, options),
  );

commandOnId(
  "rollback",
  'Go back to the old source after "cutover --reverse", once the new target\'s writers have stopped.',
)
  .option("--force", "also undo what something else has written to the old source")
  .option("--dry-run", DRY_RUN)
  .action((id: string, options: CommonOptions & { dryRun?: boolean }) =>
    options.dryRun ? dryRun("rollback", id, options) : rollBack(id, options),
  );

commandOnId("remove", "Delete the state of a job that has ended. Its data stays.")
  .option("--force", "also give up the watermark of an incremental load")
  .action(removeJob);
command("prune", "Delete the state of every job that ended long ago. Their data stays.")
  .requiredOption("--older-than <age>", "such as 30d or 12h")
  .option("--dry-run", "only list them")
  .action(pruneJobs);

const schedules = program
  .command("schedules")
  .description('Manage the jobs that run on a schedule. They run under "serve", or in a deployed app.')
  .addHelpText(
    "after",
    `
Examples:
  cosmoferry schedules add hourly.json   (a job with "schedule": "0 * * * *")
  cosmoferry schedules show shop --url https://my-app.azurewebsites.net`,
  );
command("list", "List the schedules.", schedules).action(listSchedules);
commandOnId("show", "Show a schedule and its latest runs.", schedules).action(showSchedule);
command("add <job.json>", "Store or update a job's schedule, without running it.", schedules).action(addSchedule);
for (const [action, description] of [
  ["pause", "Start no more runs."],
  ["resume", "Start runs again, from the next time on."],
] as const) {
  commandOnId(action, description, schedules).action((id: string, options: CommonOptions) =>
    controlSchedule(action, id, options),
  );
}
commandOnId("run", "Start a run now.", schedules).option("--follow", FOLLOW).action(runSchedule);
commandOnId("remove", "Delete a schedule and its history. The target stays.", schedules).action(removeSchedule);

localCommand("serve", "Serve the HTTP API on this machine. Schedules run, and unfinished jobs carry on.")
  .option("--port <number>", "0 takes any free port", integer(0, 65535), 7071)
  .action(serve);

program.parseAsync().catch((error: unknown) => {
  if (error instanceof CommanderError) return exit(error.exitCode === 0 ? ExitCode.succeeded : ExitCode.refused);
  return exitWithError(error, process.argv.includes("--json"));
});
