/**
 * How a step is kept running. A worker that dies during a replay fails the orchestration that it was replaying, and a
 * parent learns of that only once all of its children have ended. So each lane has a supervisor with no other child.
 */
import type { OrchestrationContext, Task } from "durable-functions";
import {
  type ActivityInput,
  type ActivityResult,
  type Attempt,
  backOffMs,
  type Ending,
  instanceIdOf,
  isClosing,
} from "../engine/activity/messages.js";
import type { Failure } from "../model/errors.js";
import { activityLost, callActivity, type Replayed } from "./lanes.js";
import { LANE_SUPERVISOR, SUPERVISED_LANE } from "./names.js";

type Step = ActivityInput["step"];

/** Replay gets slower as the history grows, so an orchestrator continues as new after this many calls. */
const MAX_CALLS_PER_HISTORY = 20;
const MAX_RESTARTS_PER_HISTORY = 10;
/** How many times a step is started if its supervisors keep failing. They replay only when a lane starts or ends. */
export const MAX_ROUNDS = 5;

export interface Supervision {
  call: ActivityInput;
  /** How many times the lane has been started again. */
  restarts: number;
}

/** Runs the steps of one attempt. Once a step has stopped, all but the closing steps are skipped. */
export class SupervisedSteps {
  private readonly ending: Ending = { complete: true };
  /** The number of lanes, as returned by the latest step that assigned ranges. */
  private laneCount = 0;

  /** `label` keeps the instance ids of two orchestrations of one attempt apart. */
  constructor(
    private readonly context: OrchestrationContext,
    private readonly attempt: Attempt,
    private readonly label = "",
  ) {}

  *run(step: Step): Replayed<void> {
    if (!this.skips(step)) yield* this.runAlone(this.inputFor(step, 0));
  }

  /** Puts a failure in the job's record, which stops the lanes that still run. Any step's activity would do that. */
  fail(failure: Failure): Replayed<void> {
    return this.runAlone({ ...this.inputFor("plan", 0), failure });
  }

  /** A lane without siblings needs a supervisor only once it has been lost. */
  private *runAlone(call: ActivityInput): Replayed<void> {
    try {
      this.note(
        (yield this.context.df.callSubOrchestrator(SUPERVISED_LANE, call, this.idOf(call, 0))) as ActivityResult,
      );
    } catch {
      yield* this.supervise([call], 1);
    }
  }

  /** The step `beside` runs at the same time, in one more lane. It comes first, for a host that runs few activities. */
  *runInLanes(step: Step, { beside }: { beside?: Step } = {}): Replayed<void> {
    const lanes = Array.from({ length: this.laneCount }, (_, lane) => this.inputFor(step, lane));
    const calls = beside ? [this.inputFor(beside, 0), ...lanes] : lanes;
    if (calls.length === 1) yield* this.run(beside ?? step);
    else if (calls.length > 1 && !this.skips(step)) yield* this.supervise(calls, 0);
  }

  /** The task that runs one lane under a supervisor. */
  supervised(call: ActivityInput, round: number): Task {
    const input: Supervision = { call: round > 0 ? { ...call, round } : call, restarts: 0 };
    return this.context.df.callSubOrchestrator(LANE_SUPERVISOR, input, this.idOf(call, round));
  }

  inputFor(step: Step, lane: number): ActivityInput {
    const { ending } = this;
    return { ...this.attempt, step, faults: 0, ...(step === "settle" && { ending: { ...ending } }), lane };
  }

  private skips(step: Step): boolean {
    return !(this.ending.complete || isClosing(step));
  }

  private idOf({ step, lane }: ActivityInput, round: number): string {
    return `${instanceIdOf(this.attempt)}-${step}-${this.label}${round}-${lane}`;
  }

  /** If a supervisor is lost, the next round begins once the other lanes have ended: see lost-supervisors.ts. */
  private *supervise(calls: readonly ActivityInput[], firstRound: number): Replayed<void> {
    for (let round = firstRound; round < MAX_ROUNDS; round++) {
      try {
        const results = yield this.context.df.Task.all(calls.map((call) => this.supervised(call, round)));
        for (const result of results as ActivityResult[]) this.note(result);
        return;
      } catch {
        // The host has logged why.
      }
    }
    this.note(activityLost(`The host lost a lane of the ${calls.at(-1)?.step} step ${MAX_ROUNDS} times.`));
  }

  private note(result: ActivityResult): void {
    if (result.next === "done") this.laneCount = result.lanes ?? this.laneCount;
    if (result.next !== "stop") return;
    this.ending.complete = false;
    this.ending.failure ??= result.failure;
  }
}

/**
 * Starts a lost lane again, any number of times. Before each restart it calls the activity once itself, so the step
 * either advances or runs out of retries, however often the lane is lost.
 */
export function* laneSupervisor(context: OrchestrationContext): Replayed<ActivityResult | undefined> {
  const { df } = context;
  let { call, restarts } = df.getInput<Supervision>();
  for (const last = restarts + MAX_RESTARTS_PER_HISTORY; restarts < last; restarts++) {
    try {
      return (yield df.callSubOrchestrator(SUPERVISED_LANE, call, `${df.instanceId}-${restarts}`)) as ActivityResult;
    } catch {
      // The host has logged why.
    }
    const next = yield* advance(context, call);
    if ("next" in next) return next;
    call = next;
  }
  df.continueAsNew({ call, restarts } satisfies Supervision);
  return undefined;
}

/** Calls a step's activity until it is done or stopped. */
export function* supervisedLane(context: OrchestrationContext): Replayed<ActivityResult | undefined> {
  let call = context.df.getInput<ActivityInput>();
  for (let calls = 0; calls < MAX_CALLS_PER_HISTORY; calls++) {
    const next = yield* advance(context, call);
    if ("next" in next) return next;
    call = next;
  }
  context.df.continueAsNew(call);
  return undefined;
}

/** Calls the activity once. Returns the lane's result or, after any back-off or wait, the input of its next call. */
function* advance(context: OrchestrationContext, call: ActivityInput): Replayed<ActivityResult | ActivityInput> {
  const { df } = context;
  const result = yield* callActivity(context, call);
  if (result.next === "stop" && result.failure?.code === "activity_lost" && !isClosing(call.step)) {
    // No activity has put this failure in the job's record, where the other lanes see it.
    yield* callActivity(context, { ...call, failure: result.failure });
  }
  if (result.next === "done" || result.next === "stop") return result;
  const faults = result.next === "retry" ? result.faults : 0;
  const waitMs = result.next === "retry" ? backOffMs(faults) : (result.afterMs ?? 0);
  if (waitMs > 0) yield df.createTimer(new Date(df.currentUtcDateTime.getTime() + waitMs));
  return { ...call, faults };
}
