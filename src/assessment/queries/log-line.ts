/** Reads one line of a log: JSON from MongoDB 4.4 on, and text before. */
import { CLIENT_NAME } from "../../model/workload.js";
import { type Entry, profileEntry } from "./entry.js";
import { type Doc, docOf, isDoc, numberOf, textOf, timeOf } from "./json.js";
import { parseShellText } from "./shell-text.js";

export interface Handshake {
  connection: string;
  byTool: boolean;
}

/** "other" is a log line about something else. An "unfinished" one goes on in the next line. */
export type Line = Entry | Handshake | "other" | "unreadable" | "unfinished";

const JSON_START = /\{\s*"t"\s*:/;
const TEXT_START = /(\d{4}-\d\d-\d\dT[\d:.]+(?:Z|[+-][\d:]+)) (?:[A-Z]\d? +[A-Z_-]+ +)?\[([^\]]+)\] /;
const TEXT_OPERATION =
  /(warning: log line attempted .{0,80}? \.\.\. )?(command|query|getmore|insert|update|remove) (\S+\.\S+) (?:appName: "(.*?)" )?(?:command: (?:[\w$]+ )?|(query): )?/y;
const TEXT_NUMBERS = / (cursorid|docsExamined|nreturned|ninserted|nMatched|ndeleted|errCode):(\d+)/g;
const TEXT_TRAILER = /^ (?:[a-zA-Z]+:|\d+ms$)/;
const TEXT_MILLIS = / (\d+)ms$/;
const HEAD_CHARACTERS = 400;

/** A prefix, such as syslog's or a container's name, is ignored. */
export function parseLine(line: string): Line {
  if (line.startsWith('{"t":')) return jsonLine(line);
  const head = line.slice(0, HEAD_CHARACTERS);
  const text = line.startsWith("{") ? null : TEXT_START.exec(head);
  if (text?.index === 0) return textLine(line, text);
  const json = head.search(JSON_START);
  if (json >= 0 && !(text && text.index < json)) return jsonLine(line.slice(json));
  return text ? textLine(line, text) : otherJson(line);
}

export const startsEntry = (line: string): boolean => TEXT_START.test(line.slice(0, HEAD_CHARACTERS));

function jsonLine(line: string): Line {
  const head = line.slice(0, HEAD_CHARACTERS);
  const isQuery = head.includes('"Slow query"');
  if (!isQuery && !head.includes('"client metadata"')) return line.endsWith("}") ? "other" : "unreadable";
  const parsed = parse(line);
  if (!parsed) return (isQuery && cutJson(line)) || "unreadable";
  const fields = docOf(parsed.attr);
  const connection = textOf(parsed.ctx);
  if (!isQuery) return { connection, byTool: namesTool(textOf(docOf(docOf(fields.doc).driver).name)) };
  const truncated = docOf(parsed.truncated);
  const command = docOf(fields.originatingCommand ?? fields.command);
  const isCut = "command" in truncated || "originatingCommand" in truncated || "$truncated" in command;
  return {
    type: textOf(fields.type),
    fields,
    connection,
    time: timeOf(parsed.t),
    millis: numberOf(fields.durationMillis),
    incomplete: isCut ? "cut" : null,
  };
}

/** A driver's name lists the libraries that wrap it, as in `nodejs|cosmoferry`. */
export const namesTool = (driver: string): boolean => driver.split("|").includes(CLIENT_NAME);

/** A line that ends early still tells which operation ran on which collection. */
function cutJson(line: string): Entry | undefined {
  const start = line.indexOf('"command":{');
  const name = /^"command":\{("\w+":(?:"[^"\\]*")?)/.exec(line.slice(start, start + HEAD_CHARACTERS))?.[1];
  const command = name?.endsWith('"') ? name : `${name}0`;
  const repaired = start > 0 && name && parse(`${line.slice(0, start)}"command":{${command}}}}`);
  if (!repaired) return undefined;
  const fields = docOf(repaired.attr);
  const [type, connection] = [textOf(fields.type), textOf(repaired.ctx)];
  return { type, fields, connection, time: timeOf(repaired.t), millis: 0, incomplete: "cut" };
}

/** A line of Docker's log, or a document that was exported from `system.profile`. */
function otherJson(line: string): Line {
  const doc = line.startsWith("{") ? parse(line) : undefined;
  if (typeof doc?.log === "string") return parseLine(doc.log.trim());
  if (doc?.msg !== undefined && doc.t !== undefined) {
    const { t, ctx, msg, ...rest } = doc;
    return jsonLine(JSON.stringify({ t, ctx, msg, ...rest }));
  }
  return typeof doc?.op === "string" && typeof doc.ns === "string" ? profileEntry(doc) : "unreadable";
}

function parse(text: string): Doc | undefined {
  if (!text.endsWith("}")) return undefined;
  try {
    const value: unknown = JSON.parse(text);
    return isDoc(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

function textLine(line: string, start: RegExpExecArray): Line {
  const [matched, date, connection = ""] = start;
  const at = start.index + matched.length;
  if (line.startsWith("received client metadata", at)) {
    return { connection, byTool: namesTool(/driver: \{ name: "([^"]*)"/.exec(line)?.[1] ?? "") };
  }
  TEXT_OPERATION.lastIndex = at;
  const found = TEXT_OPERATION.exec(line);
  if (!found) return "other";
  const [, warning, type = "", ns, appName, legacy] = found;
  const millis = TEXT_MILLIS.exec(line.slice(-24));
  if (!millis) return "unfinished";

  const fields: Doc = { ns, appName };
  const from = TEXT_OPERATION.lastIndex;
  const end = warning ? undefined : readDocuments(line, from, fields, legacy !== undefined);
  if (end === undefined) {
    const origin = line.indexOf(" originatingCommand: ", from);
    const [, name = "q", collection] = /\{ (\w+): (?:"([^"]*)")?/.exec(line.slice(Math.max(from, origin))) ?? [];
    delete fields.originatingCommand;
    fields[origin < 0 ? "command" : "originatingCommand"] = { [name]: collection };
  }
  const after = end ?? Math.max(from, line.lastIndexOf(" planSummary: "));
  const locks = line.indexOf(" locks:{", after);
  const trailer = line.slice(after, locks < 0 ? undefined : locks);
  for (let number = TEXT_NUMBERS.exec(trailer); number; number = TEXT_NUMBERS.exec(trailer)) {
    fields[number[1] as string] = Number(number[2]);
  }
  const isCut = warning !== undefined || "$truncated" in docOf(fields.originatingCommand ?? fields.command);
  const incomplete = isCut ? "cut" : end === undefined ? "ambiguous" : null;
  return { type, fields, connection, time: timeOf(date), millis: Number(millis[1]), incomplete };
}

/** Returns where the documents end, or nothing if a string in them has hidden their structure. */
function readDocuments(line: string, from: number, fields: Doc, isLegacy: boolean): number | undefined {
  if (line[from] !== "{") return from - 1;
  const first = parseShellText(line, from);
  if (!first) return undefined;
  const label = [" originatingCommand: ", " update: "].find((text) => line.startsWith(text, first.end));
  const second = label ? parseShellText(line, first.end + label.length) : undefined;
  if (label && !second) return undefined;
  const { end } = second ?? first;
  if (!TEXT_TRAILER.test(line.slice(end, end + 40))) return undefined;
  // Before 3.6, a statement's filter and its update were printed apart.
  fields.command = isLegacy && !("find" in first.doc) ? { q: first.doc, u: second?.doc, limit: 1 } : first.doc;
  if (label === " originatingCommand: ") fields.originatingCommand = second?.doc;
  return end;
}
