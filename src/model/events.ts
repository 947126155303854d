/** What the app reports as it happens. Each event is one line of the log, so its fields are never renamed. */
import type { Failure } from "./errors.js";
import type { State, Step } from "./status.js";
import type { NotifyEvent } from "./webhook.js";

interface StateChange {
  event: "state";
  job: string;
  /** Absent for a schedule's run that could not start. */
  run?: string;
  attempt?: number;
  /** `null` for a new run. */
  from: State | null;
  state: State;
  step: Step;
  error?: Failure | undefined;
}

interface Delivery {
  event: "notification";
  job: string;
  of: NotifyEvent;
  result: "delivered" | "failed" | "dropped";
  /** Why it was not delivered. */
  cause?: string;
}

export type AppEvent =
  | StateChange
  | Delivery
  | { event: "schedule_state"; job: string; state: "active" | "paused" | "removed" }
  | { event: "removed"; job: string };

export type Publish = (event: AppEvent) => void;

/** Whether a line of the log is an `AppEvent`. */
export function isEventLine(line: string): boolean {
  return /^\{"event":"(state|notification|schedule_state|removed)"/.test(line);
}
