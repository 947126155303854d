/** Reduces a command to its shape. */
import { Form } from "../../model/profiles/query-support.js";
import type { Shape } from "../../model/workload.js";
import { visiblePath } from "./field-names.js";
import { type Doc, docOf, docsOf, firstKey, textOf } from "./json.js";
import { Usage } from "./operators.js";

/** The shape of an operation of which nothing is known but its name. */
export function bareShape(namespace: string, operation: string, incomplete: Shape["incomplete"] = null): Shape {
  return {
    namespace,
    operation,
    shape: {},
    equality: [],
    range: [],
    sort: [],
    features: [],
    joins: [],
    multi: false,
    upsert: false,
    incomplete,
    transaction: null,
  };
}

/** For `update` and `delete`, `command` is one statement. `visible` hides values in the paths of filters. */
export function shapeOf(namespace: string, operation: string, command: Doc, visible = visiblePath): Shape {
  const usage = new Usage(namespace.slice(0, namespace.indexOf(".")), visible);
  const result = bareShape(namespace, operation);
  const { shape } = result;
  const { features } = usage;
  const filter = command.filter ?? command.query ?? command.q;

  if (operation === "aggregate") {
    shape.pipeline = usage.pipeline(command.pipeline, true);
    if (isOpenChangeStream(docsOf(command.pipeline))) features.add(Form.openChangeStream);
  } else if (FILTERING.has(operation)) {
    shape.filter = usage.filter(filter, true);
    if (firstKey(docOf(command.sort))) shape.sort = usage.sortBy(command.sort, true);
    const projected = usage.expression(command.projection ?? command.fields);
    if (projected.size > 0) shape.projection = [...projected].sort();
  }
  if (operation === "distinct") shape.key = visible(textOf(command.key));
  if (operation === "update" || (operation === "findAndModify" && !command.remove)) {
    shape.update = usage.update(command.u ?? command.update);
    for (const arrayFilter of docsOf(command.arrayFilters)) usage.filter(arrayFilter, false);
    result.upsert = Boolean(command.upsert);
  }
  result.multi = operation === "delete" ? !command.limit : operation === "update" && Boolean(command.multi);
  if (result.multi) shape.multi = true;
  if (result.upsert) shape.upsert = true;

  if (operation === "findAndModify" && usage.sort.length > 1) features.add(Form.compoundModifySort);
  // Every collection has the index on _id.
  if (!["", "_id", "_id_"].includes(textOf(command.hint) || Object.keys(docOf(command.hint)).join())) {
    features.add(features.has("$text") ? Form.hintedText : Form.hint);
  }
  if ((docOf(command.collation).locale ?? "simple") !== "simple") features.add(Form.collation);
  if (command.tailable) features.add(Form.tailable);
  if (operation === "find" && firstKey(docOf(command.min ?? command.max))) features.add(Form.indexBounds);

  result.equality = [...usage.equality].sort();
  result.range = [...usage.range].sort();
  result.sort = usage.sort;
  result.features = [...features].sort();
  result.joins = [...usage.joins].sort();
  return result;
}

const FILTERING = new Set(["find", "count", "distinct", "update", "delete", "findAndModify", "mapReduce"]);

function isOpenChangeStream([stream, match, project]: Doc[]): boolean {
  if (!stream?.$changeStream) return false;
  return docOf(stream.$changeStream).fullDocument !== "updateLookup" || !match?.$match || !project?.$project;
}
