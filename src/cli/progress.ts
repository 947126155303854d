/** Shows a running job's progress on standard error: bars on a terminal, plain lines in a log. */

import { adjustedForAge, describeLosses, STATUS_FRESH_MS, whyNotReady } from "../model/replies/readiness.js";
import { counted, number, STEP_LABELS } from "../model/replies/wording.js";
import type { CollectionStatus, Status, Step, SyncStatus } from "../model/status.js";
import { duration, timestamp } from "./format.js";
import { printMessage, sanitize } from "./terminal.js";

interface Display {
  /** Returns the estimated seconds left in the step, if there is an estimate. */
  show(status: Status): number | undefined;
  /** Prints lines that the next redraw does not erase. */
  announce(lines: string[]): void;
  close(): void;
}

/** A step without counts is logged less often. */
const LOG_EVERY_MS = { withCounts: 5000, withoutCounts: 30_000 };
const MAX_BARS = 8;
const RATE_WINDOW_MS = 20_000;
const STALLED_MS = 5000;

interface Frame {
  status: Status;
  /** Set in the copy and verify steps. */
  meter?: { done: number; total: number; pace: string };
}

interface Renderer {
  draw(frame: Frame): void;
  close(): void;
}

const announced = new Set<string>();
let eraseBars: (() => void) | undefined;

/** Prints the message about a change to the target once, whether it comes from the app in this process or from a status. */
export function announceOnce(message: string): void {
  if (announced.has(message)) return;
  announced.add(message);
  eraseBars?.();
  printMessage(message);
}

export async function openDisplay(): Promise<Display> {
  const { draw, close } = process.stderr.isTTY && process.env.TERM !== "dumb" ? await barRenderer() : logRenderer();
  eraseBars = close;
  const rates = { copy: new Rate(), verify: new Rate() };
  let staleTimer: NodeJS.Timeout | undefined;
  return {
    close() {
      clearInterval(staleTimer);
      close();
    },
    announce(lines) {
      close();
      printMessage(...lines);
    },
    show(status) {
      clearInterval(staleTimer);
      // If the app stops responding, redraw so that a stale "ready for cutover" does not stay on the screen.
      if (status.state === "syncing") {
        const shownAt = Date.now();
        staleTimer = setInterval(
          () => draw({ status: adjustedForAge(status, Date.now() - shownAt) }),
          STATUS_FRESH_MS + 100,
        ).unref();
      }
      if (status.step !== "copy" && status.step !== "verify") {
        draw({ status });
        return undefined;
      }
      const [done, total] = [doneIn(status.step, status), status.documents.total];
      const rate = rates[status.step].add(done, Date.now());
      const left = rate === undefined ? undefined : Math.max(0, total - done) / rate;
      draw({ status, meter: { done, total, pace: rate ? `${number(rate)}/s, ${duration(left ?? 0)} left` : "" } });
      return left;
    },
  };
}

export function describeSync(sync: SyncStatus): string {
  const { lagSeconds, windowSeconds, changes } = sync;
  const [reason, losses] = [whyNotReady(sync), describeLosses(sync)];
  const lag = lagSeconds === null ? "catching up" : `${duration(lagSeconds)} behind`;
  const window =
    windowSeconds !== null && (lagSeconds ?? 0) > 60 ? ` of the ${duration(windowSeconds)} that the oplog holds` : "";
  return `${lag}${window}, after ${counted(changes, "change")}; ${reason ? `not ready for cutover yet: ${reason}` : "ready for cutover"}${losses ? `; losses: ${losses}` : ""}`;
}

function describeStep({ step, collections, extraction, sync, reverseOf }: Status): string {
  if (step === "sync" && sync && reverseOf) return `Syncing back: ${describeSync(sync).replace("cutover", "rollback")}`;
  if (step === "sync" && sync) return `${STEP_LABELS[step]}: ${describeSync(sync)}`;
  if (step === "extract" && extraction?.rows) return `${STEP_LABELS[step]}: ${counted(extraction.rows, "row")}`;
  const builds = collections.flatMap(({ target, indexBuild }) =>
    indexBuild?.percent == null ? [] : [`${target} ${indexBuild.percent}%`],
  );
  return STEP_LABELS[step] + (builds.length > 0 ? `: ${builds.slice(0, 3).join(", ")}` : "");
}

function doneIn(step: Step, { documents, verification }: Status | CollectionStatus): number {
  return step === "copy" ? documents.copied + documents.rejected : verification.checked;
}

function describeCaptured({ captured }: Status): string[] {
  if (!captured?.pending) return [];
  return [`${counted(captured.changes, "change")} captured, up to ${counted(captured.pending, "document")} to apply`];
}

function describeRuUsage({ pace }: Status): string[] {
  if (!pace?.ruPerSecond) return [];
  return [
    `${number(pace.ruPerSecond)} RU/s in batches of ${number(pace.batchSize)}, ${number(pace.resent)} sent again`,
  ];
}

/** The text does not change during a wait, so it is logged only once. */
export function describeWait({ retrying, waiting }: Status): string[] {
  if (!waiting) return retrying ? [`Trying again: ${retrying.message}`] : [];
  const trying = retrying?.message === waiting.for ? "Trying again" : "Waiting";
  return [`${trying} since ${timestamp(waiting.since)}: ${waiting.for}`];
}

function notices(status: Status): string[] {
  const { request, warnings } = status;
  return [
    ...(request === "pause" ? ["Pausing at the next checkpoint. Ctrl-C again stops at once, which is also safe."] : []),
    ...(request === "cutover" ? ["Cutting over: waiting for the source to stay quiet, and for the last checks."] : []),
    ...warnings
      .filter(({ code }) => code === "oplog_window" || code === "source_still_written")
      .map(({ message }) => `Warning: ${message}`),
    ...describeWait(status),
  ];
}

function logRenderer(): Renderer {
  let last = { at: 0, step: "", notices: "", ready: false, waits: false };
  return {
    close: () => undefined,
    draw({ status, meter }) {
      const messages = notices(status);
      const isWaitOver = last.waits && !status.waiting && status.request === null;
      // `retrying` outlasts `waiting` until the next checkpoint, and its error has been logged already.
      const repeated = isWaitOver ? describeWait(status) : [];
      if (messages.join() !== last.notices) printMessage(...messages.filter((message) => !repeated.includes(message)));
      if (isWaitOver) printMessage("The wait is over.");
      last = { ...last, notices: messages.join(), waits: Boolean(status.waiting) };
      const hasCounts = meter || ["extract", "index", "sync"].includes(status.step);
      const ready = status.sync?.ready ?? false;
      const hasChanged = status.step !== last.step || (last.ready && !ready);
      if (!hasChanged && Date.now() - last.at < LOG_EVERY_MS[hasCounts ? "withCounts" : "withoutCounts"]) return;
      last = { ...last, at: Date.now(), step: status.step, ready };
      const figures =
        meter &&
        [
          `${number(meter.done)} of ${number(meter.total)} documents`,
          meter.pace,
          ...describeRuUsage(status),
          ...describeCaptured(status),
        ].filter(Boolean);
      printMessage(describeStep(status) + (figures ? `: ${figures.join(", ")}` : ""));
    },
  };
}

async function barRenderer(): Promise<Renderer> {
  const { createLogUpdate } = await import("log-update");
  const redraw = createLogUpdate(process.stderr, { showCursor: true });
  return {
    close: () => redraw.clear(),
    draw({ status, meter }) {
      const rows = meter ? [...barRows(status, meter), ...describeRuUsage(status)] : [`${describeStep(status)}…`];
      redraw([...rows, ...describeCaptured(status), ...notices(status)].map(sanitize).join("\n"));
    },
  };
}

function barRows({ step, collections }: Status, { done, total, pace }: NonNullable<Frame["meter"]>): string[] {
  const open = collections.filter((collection) => doneIn(step, collection) < collection.documents.total);
  const shown = collections.length > MAX_BARS ? open.slice(0, MAX_BARS) : collections;
  const rows = [
    { label: STEP_LABELS[step], done, total, pace },
    ...(collections.length > 1 ? shown : [])
      .filter(({ documents }) => documents.total > 0)
      .map((one) => ({ label: `  ${one.namespace}`, done: doneIn(step, one), total: one.documents.total, pace: "" })),
  ];
  const labelWidth = Math.min(24, Math.max(...rows.map(({ label }) => label.length)));
  const digits = number(total).length;
  const barWidth = Math.max(8, Math.min(30, (process.stderr.columns || 80) - labelWidth - 2 * digits - 34));
  return rows.map((row) => {
    const filled = Math.floor(Math.min(1, row.done / Math.max(row.total, 1)) * barWidth);
    const label =
      row.label.length > labelWidth ? `${row.label.slice(0, labelWidth - 1)}…` : row.label.padEnd(labelWidth);
    const figures = `${number(row.done).padStart(digits)}/${number(row.total)}`;
    return `${label} ${"█".repeat(filled).padEnd(barWidth, "░")} ${figures}  ${row.pace}`.trimEnd();
  });
}

/** The recent rate of a counter that changes only at checkpoints. */
class Rate {
  private points: { at: number; value: number }[] = [];

  /** Records a sample. Returns the rate per second, or `undefined` until the counter has changed. */
  add(value: number, at: number): number | undefined {
    if (value !== this.points.at(-1)?.value) this.points.push({ at, value });
    while (this.points.length > 2 && at - (this.points[1]?.at ?? at) > RATE_WINDOW_MS) this.points.shift();
    const [first, last] = [this.points[0], this.points.at(-1)];
    if (!first || !last || last.value <= first.value) return undefined;
    // After this long without a change the job has stalled, so the idle time counts against the rate.
    const until = at - last.at > STALLED_MS ? at : last.at;
    return ((last.value - first.value) * 1000) / Math.max(until - first.at, 1);
  }
}
