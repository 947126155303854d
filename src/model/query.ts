/** Analyses a job's filter and pipeline. What they do to documents decides how the source may be read. */
import { parseExtendedJson } from "../bson/extended-json.js";
import { fields, type Raw, Type, toRaw } from "../bson/raw.js";
import { messageOf, Refusal } from "./errors.js";
import { refuseDeepNesting } from "./input/json-text.js";
import type { Job } from "./schema.js";

export interface Query {
  /** `source.filter` joined with the pipeline's leading `$match` stages. */
  filter: Raw | undefined;
  /** The rest of the pipeline. */
  stages: Raw[];
  /** Each result comes from one document and keeps its `_id`, so ranges can be read independently. */
  perDocument: boolean;
  /** Results are source documents, unchanged. */
  selectsOnly: boolean;
  /** Whether this top-level field is certain to reach the results unchanged. */
  keeps(name: string): boolean;
  /** Other collections that the pipeline reads. */
  joins: string[];
  /** The operator, if any, that makes it return different results each time. */
  unrepeatable: string | undefined;
}

/** Stages that leave documents unchanged, but whose result depends on all of their input. */
const WHOLE_INPUT_STAGES = new Set(["$sort", "$limit", "$skip", "$sample"]);

/** `path` is where the job has these fields, for errors. */
export function queryOf(source: Pick<Job["source"], "filter" | "pipeline">, path = "source"): Query {
  const stages = [
    ...filterStage(source.filter, `${path}.filter`),
    ...pipelineStages(source.pipeline, `${path}.pipeline`),
  ];
  const unrepeatable = unrepeatableIn(toRaw(stages.map((stage) => stage.raw)));
  const filters: Raw[] = [];
  // A text search cannot run on a range of the _id index, so it stays a stage and runs once.
  while (stages[0]?.name === "$match" && !searchesText(stages[0])) filters.push((stages.shift() as Stage).argument);

  const keeps = (name: string): boolean => stages.every((stage) => stageKeeps(stage, name));
  return {
    filter: filters.length > 1 ? toRaw({ $and: filters }) : filters[0],
    stages: stages.map((stage) => stage.raw),
    perDocument: keeps("_id") && !stages.some((stage) => WHOLE_INPUT_STAGES.has(stage.name) || searchesText(stage)),
    selectsOnly: stages.every(({ name }) => onlySelects(name)),
    keeps,
    joins: stages.flatMap((stage) => joinedCollections(stage.raw)),
    unrepeatable,
  };
}

export function isWholeCollection(query: Query): boolean {
  return query.filter === undefined && query.stages.length === 0;
}

const RANDOM = new Set(["$sample", "$sampleRate", "$rand"]);
const CLOCK = /^\$\$(NOW|CLUSTER_TIME)$/;
const SCRIPTS = new Set(["$where", "$function", "$accumulator"]);
const RANDOM_OR_CLOCK_IN_SCRIPT = /Math\.random\(\)|Date\.now\(\)|new Date\(\)/;

/** The first operator, variable or call within a value that draws a random number or reads the clock. */
export function unrepeatableIn(value: Raw, inScript = false): string | undefined {
  if (value.type === Type.string || value.type === Type.javascript) {
    return (inScript ? RANDOM_OR_CLOCK_IN_SCRIPT : CLOCK).exec(
      value.bytes.toString("utf8", 4, value.bytes.length - 1),
    )?.[0];
  }
  if (value.type !== Type.object && value.type !== Type.array) return undefined;
  for (const [name, argument] of fields(value.bytes)) {
    if (name === "$literal") continue;
    const found = RANDOM.has(name) ? name : unrepeatableIn(argument, inScript || SCRIPTS.has(name));
    if (found) return found;
  }
  return undefined;
}

/** The collections that `$lookup`, `$graphLookup` and `$unionWith` name anywhere within a value. */
export function joinedCollections(value: Raw): string[] {
  return nestedFields(value).flatMap(([name, argument]) => {
    if (!JOINS.has(name)) return [];
    const from = argument.type === Type.object ? new Map(fields(argument.bytes)).get(JOINS.get(name) ?? "") : argument;
    return from?.type === Type.string ? [from.decode() as string] : [];
  });
}

/** Stages that read another collection, each with the field that names it. */
export const JOINS: ReadonlyMap<string, string> = new Map([
  ["$lookup", "from"],
  ["$graphLookup", "from"],
  ["$unionWith", "coll"],
]);

interface Stage {
  raw: Raw;
  name: string;
  argument: Raw;
}

function filterStage(text: string | undefined, where: string): Stage[] {
  if (text === undefined) return [];
  const filter = parse(text, where);
  if (filter.type !== Type.object) throw new Refusal("invalid_job", `${where} must be a query document.`);
  return fields(filter.bytes).length === 0
    ? []
    : [{ raw: toRaw({ $match: filter }), name: "$match", argument: filter }];
}

function pipelineStages(text: string | undefined, where: string): Stage[] {
  if (text === undefined) return [];
  const pipeline = parse(text, where);
  const writer = nestedFields(pipeline).find(([name]) => name === "$out" || name === "$merge");
  if (writer) {
    throw new Refusal(
      "pipeline_writes",
      `${where} has a ${writer[0]} stage, which would write to the source. Remove it: the job's target says where results go.`,
    );
  }
  const stages = pipeline.type === Type.array ? fields(pipeline.bytes).map(([, stage]) => stage) : [pipeline];
  return stages.map((raw, index) => {
    const [only, ...others] = raw.type === Type.object ? fields(raw.bytes) : [];
    if (!only?.[0].startsWith("$") || others.length > 0) {
      throw new Refusal(
        "invalid_job",
        `Stage ${index + 1} of ${where} must be an object with one operator, such as {"$match": {…}}.`,
      );
    }
    return { raw, name: only[0], argument: only[1] };
  });
}

function parse(text: string, where: string): Raw {
  refuseDeepNesting(text, where);
  try {
    return parseExtendedJson(text);
  } catch (error) {
    throw new Refusal("invalid_job", `${where} is not valid Extended JSON: ${messageOf(error)}.`);
  }
}

function nestedFields(value: Raw): [string, Raw][] {
  if (value.type !== Type.object && value.type !== Type.array) return [];
  return fields(value.bytes).flatMap((entry) => [entry, ...nestedFields(entry[1])]);
}

function onlySelects(stageName: string): boolean {
  return stageName === "$match" || WHOLE_INPUT_STAGES.has(stageName);
}

function searchesText(stage: Stage): boolean {
  return nestedFields(stage.argument).some(([name]) => name === "$text");
}

function stageKeeps({ name, argument }: Stage, kept: string): boolean {
  if (onlySelects(name)) return true;
  const touches = (path: unknown): boolean => String(path).split(".")[0] === kept;
  const entries = argument.type === Type.object ? fields(argument.bytes) : [];
  switch (name) {
    case "$addFields":
    case "$set":
      return !entries.some(([path]) => touches(path));
    case "$unset":
      return ![argument.decode()].flat().some(touches);
    case "$lookup":
    case "$graphLookup":
      return !entries.some(([option, value]) => option === "as" && touches(value.decode()));
    case "$project": {
      const flag = (value: Raw): boolean | undefined => {
        const decoded = value.decode();
        return typeof decoded === "number" || typeof decoded === "boolean" ? Boolean(decoded) : undefined;
      };
      const named = entries.filter(([path]) => touches(path));
      if (named.length > 0) return named.every(([path, value]) => path === kept && flag(value) === true);
      return kept === "_id" || entries.every(([, value]) => flag(value) === false);
    }
    default:
      return false;
  }
}
