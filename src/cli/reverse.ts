/** What the commands say and do about a reverse job. */
import { counted, INTERRUPTED } from "../model/replies/wording.js";
import { isActive, isFinished, type Status } from "../model/status.js";
import type { Api } from "./api.js";
import type { App } from "./app.js";
import { printMessage } from "./terminal.js";

export function describeRollback({ state, sync }: Status): string[] {
  const changes = counted(sync?.changes ?? 0, "change");
  return state === "succeeded"
    ? [`Rolled back after ${changes}: the old source has every one. Point the application at it.`]
    : [`Incomplete: rolled back after ${changes}, but the old source differs from the new target as follows.`];
}

/** For the summary of a job whose cutover started a reverse job. */
export async function describeWayBack({ id, reverse }: Status, { api, kind }: App, flag: string): Promise<string[]> {
  const status = reverse === undefined ? undefined : await api.status(reverse).catch(() => undefined);
  if (!status) return [];
  if (isFinished(status.state)) return [`It has been rolled back, by job ${reverse}.`];
  const goBack = `To go back, stop the new target's writers and run: cosmoferry rollback ${id} ${flag}`;
  if (!isActive(status.state))
    return [`Its reverse job has stopped. To go on: cosmoferry resume ${reverse} ${flag}`, goBack];
  const where = kind === "command" ? ", for as long as the command that ran the job stays open" : "";
  return [`Job ${reverse} keeps the old source current${where}.`, goBack];
}

/** Returns the status of the reverse job that this process's host now runs, if there is one. */
export async function keepReverseRunning(api: Api, { reverse }: Status): Promise<Status | undefined> {
  if (reverse === undefined) return undefined;
  const { state, error } = await api.status(reverse);
  if (!isActive(state) && error?.code !== INTERRUPTED.code) return undefined;
  const status = await api.control(reverse, "resume");
  printMessage(
    `The cutover is complete, so start the application on the new target. This command stays open to run job ${reverse}. Ctrl-C pauses it.`,
  );
  return status;
}

export function rollbackHint({ reverseOf }: Status, flag: string): string[] {
  return [`Following the new target. To go back, stop its writers and run: cosmoferry rollback ${reverseOf} ${flag}`];
}
