/** The command line: what it accepts, and which command does the work. */
import { Command, CommanderError, InvalidArgumentError, Option } from "commander";
import { Refusal } from "../job/problem.js";
import { MODES, VERIFY_LEVELS } from "../job/schema.js";
import { type CopyOptions, jobFromArguments } from "./copy-job.js";
import { ExitCode, exit, exitWithError } from "./exit.js";
import { readJobFile } from "./files.js";
import type { CommonOptions } from "./host.js";
import { plan } from "./plan.js";
import { runJob } from "./run-job.js";
import { serve } from "./serve.js";
import { tell } from "./terminal.js";

// Arguments can hold passwords, which other users of the machine would see in the list of processes.
process.title = "cosmoferry";

const program = new Command("cosmoferry")
  .description("Copies MongoDB data into Azure Cosmos DB for MongoDB, resumably, and verifies it.")
  .showHelpAfterError("Add --help for usage.")
  .configureOutput({ outputError: (text) => tell(...text.trimEnd().split("\n")) })
  .exitOverride();

function command(usage: string, description: string): Command {
  return program
    .command(usage)
    .description(description)
    .option("--state <dir>", "folder for jobs and checkpoints", ".cosmoferry")
    .option("--json", "print the final result alone, as JSON, on standard output");
}

function integer(least: number, most: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number from ${least} to ${most}.`);
  };
}

const RETRY = "after a fix, try again what this job ended incomplete without";
const ru = integer(10, 1_000_000);
const repeated = (value: string, earlier: string[] = []): string[] => [...earlier, value];

command("copy <source> <target>", "Copy from one server to another. Each is a URI or the name of a connection.")
  .option("--database <name>", "copy this database (default: the one in the URI, or else all)")
  .option("--collection <name>", "copy only this collection")
  .option("--include <pattern>", "copy only what matches; * is a wildcard (repeatable)", repeated)
  .option("--exclude <pattern>", "leave out what matches (repeatable)", repeated)
  .option("--filter <json>", "copy only documents that match this query")
  .option("--target-database <name>", "the database's name on the target")
  .option("--target-collection <name>", "the collection's name on the target")
  .addOption(new Option("--mode <mode>", "what to do about documents on the target").choices(MODES).default("create"))
  .addOption(new Option("--verify <level>", "how to check the result").choices(VERIFY_LEVELS).default("full"))
  .option("--shard-key <path>", "the shard key of collections that are created")
  .option("--throughput <RU/s>", "their throughput on Cosmos DB (default: 400)", ru)
  .addOption(new Option("--autoscale-max <RU/s>", "or their autoscale maximum").argParser(ru).conflicts("throughput"))
  .option("--boost <RU/s>", "raise the throughput to this for the copy, and restore it", ru)
  .option("--max-ru <RU/s>", "use no more than this, and leave the rest to an application", ru)
  .option("--concurrency <lanes>", "ranges copied at once", integer(1, 200))
  .option("--retry", RETRY)
  .addHelpText(
    "after",
    `
Examples:
  cosmoferry copy mongodb://old:27017 mongodb://new:27017 --database shop
  cosmoferry copy OLD NEW --exclude "*.logs" --mode overwrite   (URIs in CONNECTION_OLD and CONNECTION_NEW)

The same command, run again, resumes a copy that was stopped.`,
  )
  .action((source: string, target: string, options: CopyOptions & CommonOptions) =>
    runJob("copy", () => jobFromArguments(source, target, options), options),
  );

command("run <job.json>", "Run a job file. Its connections come from the environment or local.settings.json.")
  .option("--retry", RETRY)
  .action((path: string, options: CommonOptions) => runJob("copy", () => readJobFile(path), options));

command("plan <job.json>", "Assess a job: size, time, cost and what will not fit. Writes nothing.").action(plan);

command("verify <job.json>", "Compare a job's source and target.")
  .option("--repair", "also copy what is missing or different")
  .option("--delete-extras", "with --repair, also delete what the source does not have")
  .action((path: string, options: CommonOptions & { repair?: boolean; deleteExtras?: boolean }) => {
    if (options.deleteExtras && !options.repair)
      throw new Refusal("invalid_request", "--delete-extras needs --repair.");
    const mending = options.deleteExtras ? "mirror" : "repair";
    return runJob(options.repair ? mending : "verify", () => readJobFile(path), options);
  });

command("serve", "Serve the HTTP API on this machine. Unfinished jobs carry on.")
  .option("--port <number>", "0 takes any free port", integer(0, 65535), 7071)
  .action(serve);

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) await exit(error.exitCode === 0 ? ExitCode.succeeded : ExitCode.refused);
  await exitWithError(error, process.argv.includes("--json"));
}
