/** The report of a run: its counts, verification, times, throttling, downtime, rejects and losses. */
import type { PaceStatus } from "../contracts/writer.js";
import { countDifferences, countNamedDifferences } from "../replies/findings.js";
import { counted, duration, number, PRODUCTS, STEP_LABELS, size } from "../replies/wording.js";
import { type CollectionStatus, type Difference, isActive, isFinished, type Reject, type Status } from "../status.js";
import { type Content, html } from "./html.js";
import { lossTable } from "./losses.js";
import { moment, page } from "./page.js";
import { badge, bars, code, figures, list, note, paragraph, section, small, table } from "./parts.js";
import { runVerdict } from "./run-verdict.js";

export interface RunRecord {
  status: Status;
  /** The names of the connections. */
  source: string;
  target: string;
  /** Absent until the job is planned. */
  product: keyof typeof PRODUCTS | undefined;
  /** The first few of each. */
  rejects: readonly Reject[];
  differences: readonly Difference[];
  /** The source's collections whose rejects the job accepts. */
  acceptedRejects: readonly string[];
  /** From when the job noticed the request for its cutover until it ended. */
  downtimeSeconds: number | undefined;
  madeAt: string;
}

const TASKS: Record<Status["task"], string> = {
  copy: "Migration",
  verify: "Verification",
  repair: "Repair",
  mirror: "Repair",
};

export function runReport(run: RunRecord): string {
  const { status, rejects, differences, acceptedRejects, madeAt } = run;
  const { id, task, documents, verification, warnings, pace, nextSteps } = status;
  const others = warnings.filter(({ loss }) => !loss).sort((a, b) => Number(!a.shortfall) - Number(!b.shortfall));
  const isAccepted = (namespace: string): boolean => acceptedRejects.includes(namespace);
  const body = [
    summary(run),
    section("Losses", lossTable(warnings)),
    section("Verification", verificationOf(status)),
    section("Step times", stepTimes(status, madeAt)),
    section("Cutover", cutover(run)),
    section("Throttling", pace ? throttling(pace) : paragraph("No request units were charged.")),
    section("Collections", collections(status)),
    section(
      "Rejects",
      table(
        rejects,
        [
          ["Collection", ({ namespace }) => [code(namespace), isAccepted(namespace) && small("Accepted loss")]],
          ["Id", (reject) => code(JSON.stringify(reject.id ?? null))],
          ["Reason", ({ reason }) => reason],
        ],
        documents.rejected,
      ) || paragraph(documents.rejected > 0 ? `${number(documents.rejected)}, with none listed.` : "None."),
      documents.rejected > rejects.length && note(code(`cosmoferry rejects ${id}`), " lists them all."),
    ),
    section(
      "Differences",
      table(
        differences,
        [
          ["Collection", ({ namespace }) => code(namespace)],
          ["Id", (difference) => code(JSON.stringify(difference.id ?? null))],
          ["On the target", ({ kind }) => kind],
        ],
        countNamedDifferences(verification),
      ),
    ),
    section("Warnings", list(others.map((one) => [one.shortfall && [badge("bad", "Shortfall"), " "], one.message]))),
    section(
      "Next steps",
      list(
        nextSteps.map(({ topic, advice }) => html`<b>${topic.charAt(0).toUpperCase()}${topic.slice(1)}.</b> ${advice}`),
      ),
    ),
  ];
  const into = `${run.target}${run.product ? `, which is ${PRODUCTS[run.product]}` : ""}`;
  return page(`${TASKS[task]} ${id}, from ${run.source} to ${into}`, runVerdict(status), body, madeAt);
}

function summary({ status, downtimeSeconds, madeAt }: RunRecord): Content {
  const { task, state, documents, verification, bytes, startedAt, finishedAt } = status;
  const end = finishedAt ?? (isActive(state) ? madeAt : undefined);
  const differences = countDifferences(verification);
  const isVerified = verification.level !== "none" && (isFinished(state) || differences > 0);
  return figures(
    task !== "verify" && {
      label: "Documents copied",
      value: number(documents.copied),
      detail: `of ${number(documents.total)}, ${size(bytes)}`,
    },
    task !== "verify" && {
      label: "Rejected",
      value: number(documents.rejected),
      tone: documents.rejected > 0 && "bad",
    },
    { label: "Differences", value: isVerified ? number(differences) : "Not known", tone: differences > 0 && "bad" },
    end !== undefined && { label: finishedAt ? "Time" : "Time so far", value: duration(between(startedAt, end)) },
    downtimeSeconds !== undefined && { label: "Downtime", value: duration(downtimeSeconds), detail: "for the cutover" },
  );
}

function verificationOf({ state, verification }: Status): Content {
  const { level, checked, missing, extra, different, repaired, deleted } = verification;
  if (level === "none") return paragraph("The job turned verification off.");
  const found = (count: number | null): string => (count === null ? "Not checked" : number(count));
  return [
    figures(
      {
        label: level === "full" ? "Compared" : "Counted",
        value: number(checked),
        detail: !isFinished(state) && "so far",
      },
      ...Object.entries({ Missing: missing, Extra: extra, Different: different }).map(([label, count]) => ({
        label,
        value: found(count),
        tone: Boolean(count) && ("bad" as const),
      })),
    ),
    repaired + deleted > 0 && paragraph(`Before that, it wrote ${number(repaired)} and deleted ${number(deleted)}.`),
  ];
}

function stepTimes({ steps = [], state, attempt, startedAt, finishedAt }: Status, madeAt: string): Content {
  const rows = steps.map((step) => {
    const end = step.finishedAt ?? finishedAt ?? (isActive(state) ? madeAt : undefined);
    const seconds = end ? between(step.startedAt, end) : 0;
    return {
      label: STEP_LABELS[step.name],
      from: between(startedAt, step.startedAt),
      parts: [[seconds, step.finishedAt ? "plain" : "grey"]] as [number, "plain" | "grey"][],
      text: step.finishedAt ? duration(seconds) : end ? `${duration(seconds)}, unfinished` : "unfinished",
    };
  });
  return [
    bars(rows),
    note(
      `It started at ${moment(startedAt)}${finishedAt ? `, and ended at ${moment(finishedAt)}` : ""}.`,
      attempt > 1 && ` It took ${counted(attempt, "attempt")}, and the times include the stops between them.`,
      steps[0]?.startedAt !== startedAt && " The release that started it kept no times of its steps.",
    ),
  ];
}

function cutover({ status: { online, sync, reverse }, downtimeSeconds }: RunRecord): Content {
  if (!online && !sync) return null;
  return paragraph(
    `The job applied ${counted(sync?.changes ?? 0, "change")} from the source. `,
    downtimeSeconds === undefined
      ? "It has not been cut over, so there is no downtime to report."
      : `Its cutover took ${duration(downtimeSeconds)}, in which the source could not be written. The time to stop and restart the application comes on top.`,
    reverse && ` The job ${reverse} was started to keep the old source current.`,
  );
}

function throttling({ requestUnits, throttled, throttledSeconds, resent }: PaceStatus): Content {
  return figures(
    { label: "Request units spent", value: number(requestUnits) },
    { label: "Batches throttled", value: number(throttled) },
    throttledSeconds === undefined
      ? { label: "Time throttled", value: "Not recorded" }
      : { label: "Time throttled", value: duration(throttledSeconds), detail: "summed over the lanes" },
    { label: "Documents sent again", value: number(resent) },
  );
}

/** Those with rejects or differences come first, and then the largest. */
function collections(status: Status): Content {
  const faults = (one: CollectionStatus): number => one.documents.rejected + countDifferences(one.verification);
  const count = (value: number): Content => (value > 0 ? badge("bad", number(value)) : "0");
  const isChecked = (one: CollectionStatus): boolean =>
    status.verification.level !== "none" && (isFinished(status.state) || one.verification.checked > 0);
  return table(
    status.collections.toSorted((a, b) => faults(b) - faults(a) || b.bytes - a.bytes),
    [
      [
        "Collection",
        ({ namespace, target, state }) => [
          code(namespace),
          state !== "done" && ` (${state})`,
          target !== namespace && small(["to ", code(target)]),
        ],
      ],
      ["Documents", ({ documents }) => number(documents.total), "right"],
      ["Copied", ({ documents }) => number(documents.copied), "right"],
      ["Rejected", ({ documents }) => count(documents.rejected), "right"],
      ["Differences", (one) => (isChecked(one) ? count(countDifferences(one.verification)) : "–"), "right"],
      ["Size", ({ bytes }) => size(bytes), "right"],
    ],
  );
}

function between(from: string, to: string): number {
  return Math.max(0, Date.parse(to) - Date.parse(from)) / 1000;
}
