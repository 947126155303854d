/** Saves the job that an assessment proposes. */
import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { Refusal } from "../model/errors.js";

export interface JobFileOptions {
  job?: string | false;
  force?: boolean;
}

/** Refuses a bad `--job` before time is spent on the assessment. */
export function checkJobPath({ job: path, force }: JobFileOptions): void {
  if (typeof path !== "string") {
    if (force) throw new Refusal("invalid_request", "--force needs --job, with the file to replace.");
    return;
  }
  if (path === "" || !existsSync(dirname(path)) || statSync(path, { throwIfNoEntry: false })?.isDirectory()) {
    throw new Refusal("invalid_request", `--job must name a file in a folder that exists, and "${path}" does not.`);
  }
  if (existsSync(path) && !force) {
    throw new Refusal("invalid_request", `${path} exists. Give --job another name, or add --force to replace it.`);
  }
}

/** Returns the file's path. Without `--job`, a name that holds something else is passed over for the next. */
export function saveJob(job: object, database: string | undefined, { job: path, force }: JobFileOptions): string {
  const text = `${JSON.stringify(job, null, 2)}\n`;
  if (typeof path === "string") {
    writeFileSync(path, text, { flag: force ? "w" : "wx" });
    return path;
  }
  const stem = database?.match(/[\p{L}\p{N}_]+/gu)?.join("-") ?? "all";
  for (let attempt = 1; ; attempt++) {
    const name = `${stem}${attempt > 1 ? `-${attempt}` : ""}.job.json`;
    try {
      writeFileSync(name, text, { flag: "wx" });
      return name;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "EEXIST") throw error;
      const found = statSync(name, { throwIfNoEntry: false });
      if (found?.isFile() && found.size === Buffer.byteLength(text) && readFileSync(name, "utf8") === text) return name;
    }
  }
}
