/**
 * The orchestrators. They are replayed, so they must be deterministic: nothing here may read a clock, a setting or a
 * server, and the calls that a release makes must never change.
 */
import * as df from "durable-functions";
import { type OrchestrationInput, stepsIdOf } from "../engine/activity/messages.js";
import { lane, type Replayed, Steps } from "./lanes.js";
import { LANE, LANE_SUPERVISOR, MIGRATION, MIGRATION_STEPS, SUPERVISED_LANE, SUPERVISED_MIGRATION } from "./names.js";
import { laneSupervisor, SupervisedSteps, supervisedLane } from "./supervision.js";

const STEPS_LOST = { code: "interrupted", message: "The host lost the job's orchestration. Resume the job to go on." };

/**
 * One attempt of a job. Its steps run in a sub-orchestration, so that whichever of the two fails or is terminated, the
 * other still restores the target and records the result. See also parent-watch.ts.
 */
function* supervisedMigration(context: df.OrchestrationContext): Replayed<void> {
  const input = context.df.getInput<OrchestrationInput>();
  const attempt = { id: input.id, run: input.run, attempt: input.attempt };
  const own = new SupervisedSteps(context, attempt, "x");
  // An online job captures changes from its start. That step ends by itself once `sync` takes over.
  const capture = input.online ? [own.supervised(own.inputFor("capture", 0), 0)] : [];
  const steps = context.df.callSubOrchestrator(MIGRATION_STEPS, input, stepsIdOf(attempt));
  try {
    yield context.df.Task.all([...capture, steps]);
  } catch {
    // These do nothing if the attempt has been settled.
    yield* own.fail(STEPS_LOST);
    if (input.task !== "verify") yield* own.run("restore");
    yield* own.run("settle");
  }
}

function* migrationSteps(context: df.OrchestrationContext): Replayed<void> {
  const input = context.df.getInput<OrchestrationInput>();
  yield* runSteps(new SupervisedSteps(context, { id: input.id, run: input.run, attempt: input.attempt }), input);
}

function* migration(context: df.OrchestrationContext): Replayed<void> {
  const input = context.df.getInput<OrchestrationInput>();
  const { task, verify, staged, refreshes, online, ...attempt } = input;
  yield* runSteps(new Steps(context, attempt), input);
}

/**
 * The steps of a job. A step that an earlier attempt finished sees that in Blob Storage, and returns at once. After a
 * pause, a cancel or a failure, only `restore` and `settle` still run.
 */
function* runSteps(
  steps: Steps | SupervisedSteps,
  { task, verify, staged, refreshes, online }: OrchestrationInput,
): Replayed<void> {
  const writes = task !== "verify";

  // A load stages its rows in Blob Storage first, so that a failing query leaves the target untouched.
  if (staged) {
    yield* steps.run("split");
    yield* steps.runInLanes("extract");
  }

  // Assess source and target, refuse what cannot work, and assign ranges to lanes. Nothing is written yet.
  yield* steps.run("plan");

  if (writes) {
    yield* steps.run("tune"); // Boost throughput, and drop the indexes that would slow the copy.
    yield* steps.run("prepare"); // Create or empty the collections.
    if (task === "mirror" || refreshes) yield* steps.run("sweep"); // Delete extra documents.
    yield* steps.runInLanes("copy");
    yield* steps.run("index");
  }

  // An online job applies changes in `sync` until its cutover, so verification has to run at the same time.
  if (online) {
    yield* steps.run("catchUp");
    yield* verify === "full" ? steps.runInLanes("verify", { beside: "sync" }) : steps.run("sync");
  } else if (verify !== "none") {
    yield* steps.runInLanes("verify");
    yield* steps.run("census"); // Count the target, and list its extra documents.
  }

  if (writes) {
    yield* steps.run("finish"); // Audit source and target, and turn on TTL indexes.
    yield* steps.run("restore"); // Undo `tune`.
  }

  yield* steps.run("settle"); // Record the result.
}

df.app.orchestration(SUPERVISED_MIGRATION, supervisedMigration);
df.app.orchestration(MIGRATION_STEPS, migrationSteps);
df.app.orchestration(LANE_SUPERVISOR, laneSupervisor);
df.app.orchestration(SUPERVISED_LANE, supervisedLane);
df.app.orchestration(MIGRATION, migration);
df.app.orchestration(LANE, lane);
