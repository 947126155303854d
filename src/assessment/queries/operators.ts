/**
 * Walks filters, expressions and pipelines by their grammar. A key is an operator only where the server would take it
 * for one, and nothing is copied out but operators, collections, and the fields of filters and sorts.
 */
import { Form } from "../../model/profiles/query-support.js";
import { HIDDEN } from "../../model/workload.js";
import { visiblePath } from "./field-names.js";
import { type Doc, docOf, docsOf, firstKey, isDoc, isWrappedValue, numberOf, textOf } from "./json.js";

const OPERATOR = /^\$[a-z_][A-Za-z]{0,38}\d{0,2}$/;
const VARIABLE = /^\$\$(NOW|CLUSTER_TIME|SEARCH_META|USER_ROLES)(?=\.|$)/;
const RANGES = ["$gt", "$gte", "$lt", "$lte", "$in"];
const COMPARISONS = new Set(["$cmp", "$eq", "$ne", "$gt", "$gte", "$lt", "$lte"]);
const GEO = new Set(["$geoWithin", "$geoIntersects", "$near", "$nearSphere"]);
/** Stages whose operand holds no expression. */
const OPAQUE = new Set(["$changeStream", "$out", "$search", "$searchMeta", "$vectorSearch", "$unset", "$count"]);

/** Collects what one operation uses. Its methods return their argument's shape. */
export class Usage {
  readonly features = new Set<string>();
  readonly joins = new Set<string>();
  readonly equality = new Set<string>();
  readonly range = new Set<string>();
  sort: [string, number][] = [];

  constructor(
    private readonly database: string,
    private readonly visible: (path: string) => string,
  ) {}

  /** `selects` is true if every stored document that the operation reads must match the filter. */
  filter(filter: unknown, selects: boolean): Doc {
    const entries: [string, unknown][] = [];
    this.addConditions(docOf(filter), selects, entries);
    const shape: Doc = {};
    for (const [key, condition] of entries.length > 1 ? entries.sort(byKey) : entries) {
      const earlier = Object.hasOwn(shape, key) ? shape[key] : undefined;
      shape[key] = isDoc(earlier) && isDoc(condition) ? { ...earlier, ...condition } : condition;
    }
    return shape;
  }

  /** The operators in an expression or a projection. Its field names are left out, since they may be values. */
  expression(value: unknown, found = new Set<string>()): Set<string> {
    if (typeof value === "string") {
      const variable = value.startsWith("$$") && VARIABLE.exec(value);
      if (variable) found.add(this.use(variable[0]));
    } else if (Array.isArray(value)) {
      for (const item of value) this.expression(item, found);
    } else if (isDoc(value) && !isWrappedValue(value)) {
      for (const [key, operand] of Object.entries(value)) {
        if (key === "$literal" || key === "$const") continue;
        if (key.startsWith("$")) found.add(this.use(key));
        if (COMPARISONS.has(key) && Array.isArray(operand) && operand.some(Array.isArray)) {
          this.features.add(Form.arrayComparison);
        }
        if (key === "$elemMatch") this.condition({ [key]: operand });
        else this.expression(key === "$function" ? docOf(operand).args : operand, found);
      }
    }
    return found;
  }

  sortBy(sort: unknown, stored: boolean): Doc {
    const fields: [string, number][] = [];
    for (const [path, direction] of Object.entries(docOf(sort))) {
      if (path === "$natural") this.use(path);
      else if (isDoc(direction) && "$meta" in direction) this.use("$meta");
      else fields.push([visiblePath(path), numberOf(direction) < 0 ? -1 : 1]);
    }
    if (stored) this.sort = fields;
    return Object.fromEntries(fields);
  }

  update(update: unknown): unknown {
    if (Array.isArray(update)) {
      this.features.add(Form.pipelineUpdate);
      return this.pipeline(update, false);
    }
    const doc = docOf(update);
    if (!firstKey(doc).startsWith("$")) return HIDDEN;
    for (const condition of Object.values(docOf(doc.$pull))) this.condition({ $elemMatch: condition }, false);
    const operators = Object.keys(doc).sort();
    return Object.fromEntries(operators.map((name) => [this.use(name), HIDDEN]));
  }

  /** `stored` is true if the first stage reads the operation's own collection. */
  pipeline(stages: unknown, stored: boolean): Doc[] {
    let onStored = stored;
    let selects = stored;
    return docsOf(stages).map((stage) => {
      const name = firstKey(stage);
      const shape = { [this.use(name)]: this.stage(name, stage[name], onStored, selects) };
      onStored &&= name === "$match";
      selects &&= name === "$match" || name === "$sort";
      return shape;
    });
  }

  private stage(name: string, operand: unknown, stored: boolean, selects: boolean): unknown {
    if (OPAQUE.has(name)) return HIDDEN;
    const doc = docOf(operand);
    switch (name) {
      case "$match":
        return this.filter(operand, selects);
      case "$sort":
        if (!stored) this.features.add(Form.laterSort);
        return this.sortBy(operand, stored);
      case "$facet":
        return Object.values(doc).map((stages) => this.pipeline(stages, false));
      case "$lookup":
        if (firstKey(docOf(doc.let))) this.features.add(Form.lookupLet);
        else if (docsOf(doc.pipeline).length > 0) this.features.add(Form.lookupPipeline);
        this.expression(doc.let);
        return this.join(doc.from, doc.pipeline);
      case "$unionWith":
        return this.join(doc.coll ?? operand, doc.pipeline);
      case "$graphLookup":
        this.expression(doc.startWith);
        this.filter(doc.restrictSearchWithMatch, false);
        return this.join(doc.from, undefined);
      case "$geoNear":
        if (!doc.key) this.features.add(Form.geoNearWithoutKey);
        return { query: this.filter(doc.query, selects) };
      default:
        return listOf(this.expression(operand));
    }
  }

  private join(from: unknown, stages: unknown): Doc {
    const collection = textOf(docOf(from).coll ?? from);
    if (collection) this.joins.add(`${textOf(docOf(from).db) || this.database}.${collection}`);
    const pipeline = this.pipeline(stages, false);
    return pipeline.length > 0 ? { from: collection, pipeline } : { from: collection };
  }

  private addConditions(filter: Doc, selects: boolean, entries: [string, unknown][]): void {
    for (const [key, value] of Object.entries(filter)) {
      if (key === "$comment") continue;
      if (key === "$and" || (key === "$or" && docsOf(value).length === 1)) {
        for (const part of docsOf(value)) this.addConditions(part, selects, entries);
      } else if (key === "$or" || key === "$nor") {
        // Branches of one shape are shown once, so that their number does not make a new shape.
        const branches = docsOf(value).map((part) => this.filter(part, false));
        const distinct = new Map(branches.map((branch) => [JSON.stringify(branch), branch]));
        entries.push([this.use(key), [...distinct].sort(byKey).map(([, branch]) => branch)]);
      } else if (key.startsWith("$")) {
        entries.push([this.use(key), key === "$expr" ? listOf(this.expression(value)) : HIDDEN]);
      } else {
        const condition = this.condition(value);
        const path = this.visible(key);
        const operators = docOf(condition);
        if (selects && (condition === HIDDEN || "$eq" in operators)) this.equality.add(path);
        else if (selects && RANGES.some((name) => name in operators)) this.range.add(path);
        // A nested field that is only tested for being there is usually a key of a map.
        const isMapKey = firstKey(operators) === "$exists" && path.includes(".");
        entries.push([isMapKey ? path.replace(/[^.]*$/, HIDDEN) : path, condition]);
      }
    }
  }

  /** One field's condition. Equality is `?`, however it was written. */
  private condition(value: unknown, counts = true): unknown {
    if (!isDoc(value)) return HIDDEN;
    if (firstKey(value) === "$regularExpression") return { [this.use("$regex")]: HIDDEN };
    if (!firstKey(value).startsWith("$") || isWrappedValue(value)) return HIDDEN;
    const shape: Doc = {};
    for (const name of Object.keys(value).sort()) {
      const operand = value[name];
      const inner = docOf(operand);
      if (name === "$options") continue;
      // $queryStats writes $ne and $nin as negations.
      if (name === "$not" && "$eq" in inner) shape[this.use("$ne")] = HIDDEN;
      else if (name === "$not" && "$in" in inner) shape[this.use("$nin")] = HIDDEN;
      else if (name === "$not") shape[this.use(name)] = this.condition(operand);
      else if (name === "$elemMatch") shape[counts ? this.use(name) : name] = this.element(inner);
      else if (name === "$eq") shape[name] = HIDDEN;
      else shape[this.use(name)] = HIDDEN;
      if (GEO.has(name)) for (const key of Object.keys(inner)) if (key.startsWith("$")) this.use(key);
    }
    return Object.keys(shape).length === 1 && "$eq" in shape ? HIDDEN : shape;
  }

  private element(match: Doc): unknown {
    const first = firstKey(match);
    const isCondition = first.startsWith("$") && !["$and", "$or", "$nor"].includes(first);
    return isCondition ? this.condition(match) : this.filter(match, false);
  }

  private use(name: string): string {
    const shown = OPERATOR.test(name) || VARIABLE.test(name) ? name : `$${HIDDEN}`;
    this.features.add(shown);
    return shown;
  }
}

const byKey = ([a]: [string, unknown], [b]: [string, unknown]): number => (a < b ? -1 : Number(a > b));
const listOf = (operators: Set<string>): unknown => (operators.size > 0 ? [...operators].sort() : HIDDEN);
