/** What a job's mode means for one collection, given what the target already has. */
import { Raw, toRaw } from "../bson/raw.js";
import type { Intent } from "../job/engine.js";
import type { Dataset, Definition, Placement } from "../job/plan.js";
import { Refusal } from "../job/problem.js";
import type { Job } from "../job/schema.js";
import { type Namespace, nameOf, targetOf } from "../job/selection.js";
import type { Warning } from "../job/status.js";
import {
  type Catalog,
  type Entry,
  holdsDocuments,
  isCapped,
  layoutOf,
  listIndexes,
  type Options,
  optionsOf,
} from "./catalog.js";
import { define, renameViewInputs, VALIDATION } from "./definition.js";
import { indexesOf, indexName } from "./indexes.js";

/** As much of a dataset as is known before it is sized and cut. */
export type Arrival = Pick<Dataset, "database" | "collection" | "definition" | "layout">;

export interface Placed {
  placement: Placement;
  warnings: Warning[];
}

const KINDS = { collection: "an ordinary collection", timeseries: "a time series", view: "a view" };

export async function place(catalog: Catalog, job: Job, intent: Intent, arrival: Arrival): Promise<Placed> {
  const target = targetOf(job, arrival);
  const { type } = arrival.definition;
  const wanted = wantedOptions(job, arrival);
  const existing = await catalog.entry(target);
  const action = existing ? await actionFor(catalog, job, intent, existing, type, wanted) : "create";

  const options = existing && !(action === "recreate" && type === "view") ? existing.options : wanted;
  const own = existing && action === "recreate" && type !== "view" ? await listIndexes(catalog.server, existing) : [];
  const added = indexesOf(arrival).filter((index) => !own.some((kept) => indexName(kept) === indexName(index)));
  const indexes = [...own, ...added].map((index) => withOwnCollation(index, options));
  return {
    placement: {
      ...target,
      action,
      definition: define(type, options, indexes),
      layout: isCapped(options) ? "natural" : layoutOf(existing?.type ?? type, options),
      inheritsValidator: wanted.get("validator")?.equals(options.get("validator")) ?? false,
    },
    warnings: action === "skip" ? [skipped(target)] : differences(target, wanted, options),
  };
}

function wantedOptions(job: Job, { database, definition }: Arrival): Options {
  const options = definedOptions(definition);
  if (definition.type !== "view") return options;
  return renameViewInputs(options, (collection) => targetOf(job, { database, collection }).collection);
}

export function definedOptions(definition: Definition): Options {
  return optionsOf(Raw.fromText(definition.options));
}

async function actionFor(
  catalog: Catalog,
  { mode }: Job,
  intent: Intent,
  existing: Entry,
  type: Definition["type"],
  wanted: Options,
): Promise<Placement["action"]> {
  const name = nameOf(existing);
  const occupied = async (): Promise<boolean> =>
    !intent.adopted.includes(name) && (existing.type === "view" || (await holdsDocuments(catalog.server, existing)));
  if (type === "view" && existing.type === "view" && differing(wanted, existing.options).length === 0) return "keep";
  if (mode === "ignore" && !intent.comparesOnly && (await occupied())) return "skip";

  const otherSeries = type === "timeseries" && !wanted.get("timeseries")?.equals(existing.options.get("timeseries"));
  if (existing.type !== type || otherSeries) {
    const kind = existing.type === type ? "a time series with other settings" : KINDS[existing.type];
    const fix = "Drop it there, or give the copy another name.";
    throw new Refusal("target_mismatch", `${name} is ${kind} on the target, but ${KINDS[type]} is to arrive. ${fix}`);
  }
  if (intent.comparesOnly || mode === "append") return "keep";
  // Older servers cannot delete from a capped collection, and a view has nothing to delete.
  if (mode === "overwrite") return type === "view" || isCapped(existing.options) ? "recreate" : "clear";
  if (!(await occupied())) return "keep";
  throw new Refusal(
    "target_not_empty",
    `${name} ${type === "view" ? "is already a different view" : "already holds documents"} on the target, and mode "create" takes only a missing or empty one. Use mode "append" to add to it, "overwrite" to replace its contents or "ignore" to skip it.`,
  );
}

/** An index that is listed with no collation compares plainly, but one that is made with none takes the collection's. */
function withOwnCollation(index: Options, options: Options): Options {
  if (index.has("collation") || !options.has("collation")) return index;
  return new Map([...index, ["collation", toRaw({ locale: "simple" })]]);
}

function differing(wanted: Options, actual: Options): string[] {
  const plain = (name: string, value: Raw | undefined): string | undefined =>
    JSON.stringify(value?.decode() ?? DEFAULTS[name]);
  return [...new Set([...wanted.keys(), ...actual.keys()])].filter((name) =>
    name === "validator" || name === "pipeline"
      ? !wanted.get(name)?.equals(actual.get(name))
      : plain(name, wanted.get(name)) !== plain(name, actual.get(name)),
  );
}

const DEFAULTS: Record<string, unknown> = { validationLevel: "strict", validationAction: "error", capped: false };

function differences(target: Namespace, wanted: Options, actual: Options): Warning[] {
  const names = differing(wanted, optionsOf(Raw.fromText(define("collection", actual, []).options)));
  if (names.length === 0) return [];
  const namespace = nameOf(target);
  const consequences = [
    names.some((name) => VALIDATION.includes(name)) && "Documents must pass the target's validator, if it has one.",
    names.includes("collation") && "Strings compare, and clash in unique indexes, by the target's collation.",
    isCapped(actual) && "It is capped, so it drops its oldest documents when it is full.",
  ];
  const message = [
    `${namespace} is already on the target and keeps its own options, which differ from the source's in ${names.join(", ")}.`,
    ...consequences.filter(Boolean),
  ].join(" ");
  return [{ code: "options_differ", namespace, message }];
}

function skipped(target: Namespace): Warning {
  const namespace = nameOf(target);
  return { code: "skipped", namespace, message: `${namespace} is already on the target, so mode "ignore" skips it.` };
}
