// Replays the histories in histories/, which Microsoft's Durable extension wrote while it ran the app. An orchestration
// that a release began must get the same decisions from every later build, so a released history is never replaced.

import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { test } from "node:test";
import { Execution } from "../../dist/local/durable/execution.js";
import { ActionType, EventType, orchestrationTrigger } from "../../dist/local/durable/protocol.js";
import { findFunction, functionsOf, installCore } from "../../dist/local/host/core.js";
import { Worker } from "../../dist/local/host/worker.js";

installCore();
await import("../../dist/functions/index.js");

const FOLDER = new URL("histories/", import.meta.url);
const RECORDED = readdirSync(FOLDER, { recursive: true })
  .filter((path) => path.endsWith(".jsonl"))
  .flatMap((path) => readFileSync(new URL(path, FOLDER), "utf8").trim().split("\n"))
  .map((line) => JSON.parse(line));
const SCHEDULING = [EventType.TaskScheduled, EventType.SubOrchestrationCreated, EventType.TimerCreated];
/** The embedded host cannot terminate an orchestration, so it has no such event. */
const EXECUTION_TERMINATED = 3;

const worker = new Worker({ log() {}, stopped: new AbortController().signal });

async function replay(name, trigger) {
  return JSON.parse((await worker.invoke(findFunction("orchestrationTrigger", name), trigger)).json);
}

const tasksOf = (actions) =>
  actions.flat().flatMap((one) => (one.compoundActions ? tasksOf(one.compoundActions) : one));
const scheduledIn = (history) => history.filter((event) => SCHEDULING.includes(event.EventType));

test("the recorded histories hold every orchestrator, every activity and every event that the app can meet", () => {
  const events = RECORDED.flatMap(({ trigger }) => trigger.history);
  const names = new Set(events.map(({ Name }) => Name));
  const functions = ["orchestrationTrigger", "activityTrigger"].flatMap(functionsOf).map(({ name }) => name);
  assert.deepEqual(
    functions.filter((name) => !names.has(name)),
    [],
  );
  assert.deepEqual(
    new Set(events.map((event) => event.EventType)),
    new Set([...Object.values(EventType), EXECUTION_TERMINATED]),
  );
  assert.ok(RECORDED.some(({ state }) => state.actions[0].at(-1).actionType === ActionType.ContinueAsNew));
});

test("a recorded history gives the recorded decisions", async () => {
  for (const { name, trigger, state } of RECORDED) {
    assert.deepEqual(await replay(name, { string: JSON.stringify(trigger) }), state, trigger.instanceId);
  }
});

test("an orchestration that is in flight at any point of a recorded history continues as recorded", async () => {
  for (const { name, trigger, state } of RECORDED) {
    for (const [end, event] of trigger.history.entries()) {
      if (event.EventType !== EventType.OrchestratorCompleted) continue;
      // A replay sees the events before it, and the tasks that it schedules come last in its part of the history.
      const upTo = trigger.history.slice(0, end);
      const history = upTo.slice(0, upTo.findLastIndex((one) => !SCHEDULING.includes(one.EventType)) + 1);
      const tasks = tasksOf((await replay(name, { string: JSON.stringify({ ...trigger, history }) })).actions);
      assert.deepEqual(tasks, tasksOf(state.actions).slice(0, tasks.length), trigger.instanceId);
      for (const { EventId, Name, InstanceId } of scheduledIn(upTo)) {
        assert.deepEqual([tasks[EventId]?.functionName, tasks[EventId]?.instanceId], [Name, InstanceId]);
      }
    }
  }
});

test("given the recorded results, the embedded host schedules what the extension did", async () => {
  for (const { name, trigger, state } of RECORDED.filter((one) => one.state.isDone)) {
    const instance = { id: trigger.instanceId, name, parentId: trigger.parentInstanceId, input: trigger.input };
    let tasks = 0;
    let history;
    async function recordedResult() {
      const taskId = tasks++;
      const { Result, Reason } = trigger.history.find((event) => (event.TaskScheduledId ?? event.TimerId) === taskId);
      if (Reason) throw new Error(Reason);
      return Result;
    }
    const outcome = await new Execution(instance, {
      replay(_, events) {
        history = events;
        // An alarm whose time has passed would skip its timer.
        const [{ Timestamp }] = trigger.history;
        return replay(
          name,
          orchestrationTrigger(
            instance,
            events.map((event) => ({ ...event, Timestamp })),
          ),
        );
      },
      callActivity: recordedResult,
      callOrchestrator: recordedResult,
      sleepUntil: recordedResult,
    }).run();

    const last = state.actions[0].at(-1);
    const isContinued = last.actionType === ActionType.ContinueAsNew;
    assert.deepEqual(outcome, isContinued ? { continueWith: last.input } : { output: state.output ?? null });
    const tasksIn = (events) => scheduledIn(events).map((event) => [event.EventId, event.EventType, event.Name]);
    assert.deepEqual(tasksIn(history), tasksIn(trigger.history), trigger.instanceId);

    const sent = JSON.parse(orchestrationTrigger(instance, history).json);
    assert.deepEqual({ ...sent, history: [] }, { ...trigger, history: [] });
  }
});
