/**
 * How the orchestrator `migration` runs a step: in lanes, each a sub-orchestration that calls one activity until it is
 * done. New attempts use supervision.ts.
 */
import type { OrchestrationContext, Task } from "durable-functions";
import {
  type ActivityInput,
  type ActivityResult,
  type Attempt,
  backOffMs,
  type Ending,
  isClosing,
  MAX_RETRIES,
} from "../engine/activity/messages.js";
import { ACTIVITY_OF, LANE } from "./names.js";

export type Replayed<T> = Generator<Task, T, unknown>;
type Step = ActivityInput["step"];

/** Replay gets slower as the history grows, so a lane continues as new after this many calls. */
const MAX_CALLS_PER_HISTORY = 20;
/** How many times a step is started if its sub-orchestrations keep failing. */
const MAX_ROUNDS = 3;

/** Runs the steps of one attempt. Once a step has stopped, all but the closing steps are skipped. */
export class Steps {
  private readonly ending: Ending = { complete: true };
  /** The number of lanes, as returned by the latest step that assigned ranges. */
  private laneCount = 0;

  constructor(
    private readonly context: OrchestrationContext,
    private readonly attempt: Attempt,
  ) {}

  run(step: Step): Replayed<void> {
    return this.runAll(step, [this.inputFor(step, 0)]);
  }

  /** The step `beside` runs at the same time, in one more lane. */
  runInLanes(step: Step, { beside }: { beside?: Step } = {}): Replayed<void> {
    const calls = Array.from({ length: this.laneCount }, (_, lane) => this.inputFor(step, lane));
    return this.runAll(step, beside ? [...calls, this.inputFor(beside, 0)] : calls);
  }

  private inputFor(step: Step, lane: number): ActivityInput {
    return { ...this.attempt, step, faults: 0, ...(step === "settle" && { ending: { ...this.ending } }), lane };
  }

  private *runAll(step: Step, calls: readonly ActivityInput[]): Replayed<void> {
    if (calls.length === 0 || !(this.ending.complete || isClosing(step))) return;
    for (const result of yield* callLanes(this.context, calls)) {
      if (result.next === "done") this.laneCount = result.lanes ?? this.laneCount;
      if (result.next === "stop") {
        this.ending.complete = false;
        this.ending.failure ??= result.failure;
      }
    }
  }
}

/** A worker that dies during a replay fails its lane. The step is then restarted, and finished lanes return at once. */
function* callLanes({ df }: OrchestrationContext, calls: readonly ActivityInput[]): Replayed<ActivityResult[]> {
  for (let round = 0; round < MAX_ROUNDS; round++) {
    const lanes = calls.map((call) =>
      df.callSubOrchestrator(LANE, call, `${df.instanceId}-${call.step}-${round}-${call.lane}`),
    );
    try {
      return (yield df.Task.all(lanes)) as ActivityResult[];
    } catch {
      // The host has logged why.
    }
  }
  return [activityLost(`The host lost a lane of the ${calls[0]?.step} step ${MAX_ROUNDS} times.`)];
}

/**
 * The lane orchestrator. Calls a step's activity until it is done or stopped, with a back-off after retryable errors.
 */
export function* lane(context: OrchestrationContext): Replayed<ActivityResult | undefined> {
  let call = context.df.getInput<ActivityInput>();
  for (let calls = 0; calls < MAX_CALLS_PER_HISTORY; calls++) {
    const result = yield* callActivity(context, call);
    if (result.next === "done" || result.next === "stop") return result;
    call = { ...call, faults: result.next === "retry" ? result.faults : 0 };
    if (call.faults > 0) {
      yield context.df.createTimer(new Date(context.df.currentUtcDateTime.getTime() + backOffMs(call.faults)));
    }
  }
  context.df.continueAsNew(call);
  return undefined;
}

/** Activities return their failures, so one that throws was ended by the host: a time-out, or a worker that died. */
export function* callActivity({ df }: OrchestrationContext, call: ActivityInput): Replayed<ActivityResult> {
  try {
    return (yield df.callActivity(ACTIVITY_OF[call.step], call)) as ActivityResult;
  } catch {
    if (call.faults < MAX_RETRIES) return { next: "retry", faults: call.faults + 1 };
    return activityLost(`The host ended the ${call.step} step ${MAX_RETRIES + 1} times in a row.`);
  }
}

export function activityLost(what: string): ActivityResult {
  return { next: "stop", failure: { code: "activity_lost", message: `${what} Its log says why.` } };
}
