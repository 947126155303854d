/** Reads the files that users write: a job, and local.settings.json. */
import { existsSync, readFileSync } from "node:fs";
import { getNodeValue } from "jsonc-parser";
import * as z from "zod";
import { Refusal } from "../model/errors.js";
import { readJsonText } from "../model/input/json-text.js";
import { parseJob } from "../model/input/parse.js";
import type { Job } from "../model/schema.js";
import { registerUri } from "./uris.js";

const SETTINGS_FILE = "local.settings.json";
const settingsSchema = z.object({ IsEncrypted: z.boolean().optional(), Values: z.record(z.string(), z.unknown()) });

const CAUSES: Readonly<Record<string, string>> = {
  ENOENT: "there is no such file. Check the path",
  EISDIR: "it is a folder. Name the file in it",
  EACCES: "this user may not read it. Check its permissions",
};

export function readJobFile(path: string): Job {
  loadSettings();
  return parseJob(read(path), registerUri);
}

/** Loads settings from local.settings.json in the working folder. Environment variables take precedence. */
export function loadSettings(): void {
  if (!existsSync(SETTINGS_FILE)) return;
  const settings = settingsSchema.safeParse(getNodeValue(readJsonText(read(SETTINGS_FILE), SETTINGS_FILE).root));
  if (!settings.success) {
    const message = `${SETTINGS_FILE} must hold its settings under "Values", as local.settings.json.example does.`;
    throw new Refusal("invalid_settings", message);
  }
  if (settings.data.IsEncrypted) {
    throw new Refusal("invalid_settings", `${SETTINGS_FILE} is encrypted. Run "func settings decrypt" first.`);
  }
  const inEnvironment = new Set(Object.keys(process.env).map((name) => name.toUpperCase()));
  for (const [written, value] of Object.entries(settings.data.Values)) {
    const name = written.trim().toUpperCase();
    if (/^(CONNECTION|COSMOFERRY)_/.test(name) && !inEnvironment.has(name)) process.env[name] = String(value ?? "");
  }
}

export function read(path: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    const { code = "" } = error as NodeJS.ErrnoException;
    throw new Refusal("unreadable_file", `${path} cannot be read: ${CAUSES[code] ?? code}.`);
  }
}
