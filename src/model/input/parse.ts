/** Parses and validates a job. */

import { findNodeAtLocation, getNodeValue, type Node } from "jsonc-parser";
import { checkAddedIndexes } from "../added-indexes.js";
import { allQueryFields } from "../collection-queries.js";
import { checkSchedule } from "../cron.js";
import { Refusal } from "../errors.js";
import { queryOf } from "../query.js";
import { type Job, jobSchema } from "../schema.js";
import { describeIssue } from "./issues.js";
import { type JsonText, readJsonText } from "./json-text.js";
import { type AdoptUri, fromSparkOptions, isSparkOption } from "./spark.js";

/** Turns the bytes of a job file or request into a job, or refuses it and lists every error. */
export function parseJob(bytes: Uint8Array, adoptUri?: AdoptUri): Job {
  return jobOf(readJsonText(bytes, "The job"), adoptUri);
}

/** The job in a node of a JSON text. */
export function jobOf(json: JsonText, adoptUri?: AdoptUri): Job {
  const result = jobSchema.safeParse(fieldsIn(json, adoptUri), { reportInput: true });
  if (!result.success) throw new Refusal("invalid_job", result.error.issues.flatMap(describeIssue).join(" "));
  const { $schema: _, ...job } = result.data;
  checkQuery(job);
  checkAddedIndexes(job);
  checkSchedule(job);
  return job;
}

/** The job's fields, not yet validated. Queries and indexes stay text, which keeps their numbers and key order. */
function fieldsIn({ text, root }: JsonText, adoptUri: AdoptUri | undefined): unknown {
  const input = getNodeValue(root);
  if (root.type !== "object") return input;
  // zod would silently drop this key, and the collection would keep its old name.
  const byName = ["target.rename", "target.collections", "source.collections"];
  if (byName.some((path) => findNodeAtLocation(root, [...path.split("."), "__proto__"]))) {
    throw new Refusal("invalid_job", 'Write the key "__proto__" in full, as "database.collection".');
  }

  const keepAsText = (parent: Record<string, unknown>, name: string, node: Node | undefined): void => {
    if (node?.type === "object" || node?.type === "array") parent[name] = compact(node, text);
  };
  for (const name of ["filter", "pipeline"]) {
    keepAsText(input.source, name, findNodeAtLocation(root, ["source", name]));
    for (const [collection, own] of Object.entries<Record<string, unknown>>(input.source?.collections ?? {})) {
      keepAsText(own, name, findNodeAtLocation(root, ["source", "collections", collection, name]));
    }
  }
  for (const name of Object.keys(input.target?.collections ?? {})) {
    const list = findNodeAtLocation(root, ["target", "collections", name, "indexes"]);
    if (list?.type !== "array") continue;
    for (const [at, node] of (list.children ?? []).entries()) {
      keepAsText(input.target.collections[name].indexes, `${at}`, node);
    }
  }
  const sparkOptions = Object.keys(input).filter(isSparkOption);
  for (const name of sparkOptions) {
    if (/\.pipeline$/i.test(name)) keepAsText(input, name, findNodeAtLocation(root, [name]));
  }
  return sparkOptions.length > 0 ? fromSparkOptions(input, adoptUri) : input;
}

/** Refuses a malformed query in any job, and in an online job one that cannot be applied to single documents. */
function checkQuery(job: Job): void {
  for (const [path, fields] of allQueryFields(job)) {
    const { perDocument, joins } = queryOf(fields, path);
    if (!job.online || (perDocument && joins.length === 0)) continue;
    const message = `${path}.pipeline cannot be followed online, since a result must depend on one document alone and keep its _id. Use only $match, $project, $set, $addFields and $unset, or copy offline.`;
    throw new Refusal("invalid_job", message);
  }
}

/** The node's JSON with no layout or comments, and with its numbers and key order as written. */
function compact(node: Node, text: string): string {
  const parts = (node.children ?? []).map((child) => compact(child, text));
  if (node.type === "object") return `{${parts.join(",")}}`;
  if (node.type === "array") return `[${parts.join(",")}]`;
  if (node.type === "property") return parts.join(":");
  return node.type === "number" ? text.slice(node.offset, node.offset + node.length) : JSON.stringify(node.value);
}
