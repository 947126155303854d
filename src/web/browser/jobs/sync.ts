/** Text and figures for an online job that is syncing. */
import { describeLosses, whyNotReady } from "../../../model/replies/readiness.js";
import type { Status, SyncStatus, Warning } from "../../../model/status.js";
import { duration, number } from "../format.js";
import type { Figure } from "../ui/widgets.js";

const ALERT_TITLES: Record<string, string> = {
  oplog_window: "The lag is nearing the oplog's window",
  source_still_written: "The cutover was called off",
  cannot_reverse: "The cutover was called off",
  old_source_written: "Something else writes to the old source",
};

/** Errors after which the change stream cannot be resumed, so resuming the job compares source and target first. */
export const STREAM_ERRORS: Record<string, string> = {
  history_lost: "The source no longer has the changes that the job needs",
  source_restructured: "The source was restructured",
};

export function lag(seconds: number): string {
  return seconds < 1 ? "under 1 s" : duration(seconds);
}

export function behind({ lagSeconds }: SyncStatus): string {
  return lagSeconds === null ? "catching up" : `${lag(lagSeconds)} behind`;
}

export function syncAdvice(sync: SyncStatus, request: Status["request"]): string {
  if (request === "cutover") return "Applying the last changes, and checking that the source stays quiet.";
  const [reason, losses] = [whyNotReady(sync), describeLosses(sync)];
  const lost = losses ? ` Losses: ${losses}.` : "";
  return reason
    ? `Not ready for cutover yet: ${reason}.${lost}`
    : `Ready for cutover.${lost} Stop everything that writes to the source, then press Cut over.`;
}

/** Warnings that need action now, each with a title. */
export function alertsOf({ state, warnings }: Status): (Warning & { title: string })[] {
  if (state !== "syncing") return [];
  return warnings.flatMap((warning) => {
    const title = ALERT_TITLES[warning.code];
    return title ? [{ ...warning, title }] : [];
  });
}

function capturedFigure({ captured }: Status): Figure | false {
  if (!captured) return false;
  const note = `up to ${number(captured.pending)} to apply; ${lag(captured.lagSeconds)} behind`;
  return { label: "Changes captured", value: number(captured.changes), note };
}

export function syncFigures(status: Status): (Figure | false)[] {
  const { sync, step, state } = status;
  if (!sync) return [capturedFigure(status)];
  const changes = { label: "Changes applied", value: number(sync.changes) };
  if (step !== "sync") return [changes];
  const tone = alertsOf(status).some(({ code }) => code === "oplog_window") && "warn";
  return [
    // While syncing, the headline shows the lag. For a stopped job it is an upper bound, since the source may be idle.
    state !== "syncing" &&
      sync.lagSeconds !== null && { label: "Lag", value: duration(sync.lagSeconds), note: "at most", tone },
    sync.windowSeconds === null
      ? { label: "Oplog window", value: "–", note: "not known" }
      : { label: "Oplog window", value: duration(sync.windowSeconds), tone },
    changes,
    capturedFigure(status),
  ];
}
