/** The `report` command, and the files that it and `--report` save. */
import { closeSync, openSync, readSync, statSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { Problem, Refusal } from "../model/errors.js";
import { REPORT_MARK } from "../model/reports/page.js";
import { runCommand } from "./app.js";
import type { CommonOptions } from "./host.js";
import { printMessage, printResult } from "./terminal.js";

export interface ReportOptions {
  report?: string;
}

/** The mark of a report lies within this many bytes of its start. */
const MARK_BYTES = 256;

export function report(id: string, options: CommonOptions & { out?: string; run?: string }): Promise<never> {
  const { out: file = `${id}-report.html`, run } = options;
  checkReportPath(file, "--out");
  return runCommand(options, async ({ api }) => {
    const failure = write(file, await api.report(id, run));
    if (failure) throw new Problem("invalid_request", `${failure} Name another file with --out.`);
    printResult(options, { id, file }, () => [`The report is in ${file}.`]);
  });
}

/** Refuses a bad path before any work is done. Only a report is replaced, so a slip cannot overwrite a job or a log. */
export function checkReportPath(path: string | undefined, flag = "--report"): void {
  if (path === undefined) return;
  const isFolder = (one: string): boolean => statSync(one, { throwIfNoEntry: false })?.isDirectory() ?? false;
  if (path === "" || /[/\\]$/.test(path) || !isFolder(dirname(path)) || isFolder(path)) {
    throw new Refusal("invalid_request", `${flag} must name a file in a folder that exists, and "${path}" does not.`);
  }
  const found = statSync(path, { throwIfNoEntry: false });
  if (found?.isFile() && found.size > 0 && !isReport(path)) {
    throw new Refusal(
      "invalid_request",
      `${path} exists, and is not a report. Remove it, or give ${flag} another name.`,
    );
  }
}

/** Saves the file of `--report`, and returns whether it could. A failure is printed, so that the result still is too. */
export function saveReport(path: string, html: string): boolean {
  const failure = write(path, html);
  printMessage(failure ? `${failure} Name another file with --report.` : `The report is in ${path}.`);
  return !failure;
}

/** Returns why it failed, if it did. */
function write(path: string, html: string): string | undefined {
  try {
    writeFileSync(path, html);
    return undefined;
  } catch (error) {
    return `The report could not be written to ${path} (${(error as NodeJS.ErrnoException).code}).`;
  }
}

function isReport(path: string): boolean {
  const start = Buffer.alloc(MARK_BYTES);
  let file: number | undefined;
  try {
    file = openSync(path, "r");
    readSync(file, start);
    return start.includes(REPORT_MARK);
  } catch {
    return false;
  } finally {
    if (file !== undefined) closeSync(file);
  }
}
