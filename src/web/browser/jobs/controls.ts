/** A job's control buttons, and the states in which each is offered. */
import { describeLosses, whyNotReady } from "../../../model/replies/readiness.js";
import { isActive, type Status } from "../../../model/status.js";
import { h } from "../dom.js";
import type { Confirmation } from "../ui/confirm.js";
import type { Button } from "../ui/widgets.js";
import { hasOnlyExtras } from "./labels.js";

export interface Control extends Button {
  /** The last segment of its API route. */
  verb: string;
  query?: Record<string, string>;
  offered(status: Status): boolean;
  confirmation?(status: Status): Confirmation;
}

const ROLLBACK = {
  verb: "rollback",
  icon: "flag",
  kind: "primary",
  offered: ({ state, reverseOf }: Status) => state === "syncing" && reverseOf !== undefined,
} as const;

/** Controls with the same key share a DOM node, so the focus stays when Pause becomes Resume. */
export const CONTROLS: readonly Control[] = [
  {
    key: "cutover",
    verb: "cutover",
    label: "Cut over",
    icon: "flag",
    kind: "primary",
    offered: ({ state, reverseOf }) => state === "syncing" && !reverseOf,
    confirmation: (status) => cutoverConfirmation(status, "Cut over"),
  },
  {
    key: "reverse",
    verb: "cutover",
    query: { reverse: "true" },
    label: "Cut over and reverse",
    icon: "again",
    offered: ({ state, reverseOf }) => state === "syncing" && !reverseOf,
    confirmation: (status) =>
      cutoverConfirmation(
        status,
        "Cut over and reverse",
        "A reverse job then takes the target's changes back to the source, so that you can roll back. If it could not run, nothing is cut over.",
      ),
  },
  { key: "cutover", ...ROLLBACK, label: "Roll back", confirmation: rollbackConfirmation },
  {
    key: "undo",
    ...ROLLBACK,
    query: { force: "true" },
    label: "Undo and roll back",
    kind: undefined,
    offered: (status) => ROLLBACK.offered(status) && hasForeignWrites(status),
    confirmation: (status) => ({
      ...rollbackConfirmation(status),
      text: "What something else has written to the old source is replaced by the new target's documents, or deleted. Stop everything that writes to either first.",
      yes: "Undo and roll back",
    }),
  },
  { key: "go", verb: "pause", label: "Pause", icon: "pause", offered: ({ state }) => isActive(state) },
  { key: "hold", verb: "pause", label: "Pause", icon: "pause", offered: ({ autoResume }) => Boolean(autoResume?.at) },
  {
    key: "go",
    verb: "resume",
    label: "Resume",
    icon: "play",
    kind: "primary",
    offered: ({ state }) => state === "paused" || state === "failed" || state === "cancelled",
  },
  {
    key: "go",
    verb: "retry",
    label: "Repair",
    icon: "again",
    offered: (status) =>
      status.state === "incomplete" && status.task !== "verify" && !status.online && !hasOnlyExtras(status),
    confirmation: () => ({
      title: "Repair the target?",
      text: "Documents that are missing are copied again, and those that differ are replaced by the source's, even if your application has changed them since. This run's report is replaced too.",
      yes: "Repair",
      no: "Not now",
    }),
  },
  {
    key: "stop",
    verb: "cancel",
    label: "Cancel",
    icon: "cross",
    offered: ({ state }) => isActive(state) || state === "paused" || state === "failed",
    confirmation: ({ sync }) => ({
      title: "Cancel this job?",
      text: `What was copied stays on the target, which ${sync ? "no longer follows the source" : "is left incomplete"}. Indexes and throughput that the job changed for the copy are put back.`,
      yes: "Cancel the job",
      no: "Keep it",
    }),
  },
];

function cutoverConfirmation({ sync }: Status, yes: string, then?: string): Confirmation {
  const [reason, losses] = [sync && whyNotReady(sync), sync && describeLosses(sync)];
  return {
    title: "Have the source's writers stopped?",
    text: [
      h(
        "p",
        {},
        "Stop everything that writes to the source first. The job then applies the last changes, checks the target and ends. Later writes to the source are not copied.",
      ),
      h("p", {}, "If it sees a write meanwhile, it calls the cutover off and goes on syncing."),
      then && h("p", {}, then),
      reason && h("p.warn", {}, `The job is not ready: ${reason}.`),
      losses && h("p.warn", {}, `Losses: ${losses}.`),
    ],
    yes,
    no: "Keep syncing",
  };
}

function rollbackConfirmation(status: Status): Confirmation {
  const reason = status.sync && whyNotReady(status.sync);
  return {
    title: "Have the new target's writers stopped?",
    text: [
      h(
        "p",
        {},
        "Stop everything that writes to the new target first. The job then takes the last changes to the old source and ends. If it sees a write meanwhile, it goes on syncing.",
      ),
      reason && h("p.warn", {}, `The job is not ready: ${reason}.`),
      hasForeignWrites(status) && h("p.warn", {}, "What something else has written to the old source stays there."),
    ],
    yes: "Roll back",
    no: "Keep syncing",
  };
}

function hasForeignWrites({ warnings }: Status): boolean {
  return warnings.some(({ code, shortfall }) => code === "old_source_written" && shortfall);
}
