/** Turns one source's entries into counts by shape, with each of the application's operations counted once. */
import { CLIENT_NAME, type Query, type Reading, type Shape, type Totals, type Workload } from "../../model/workload.js";
import { type Entry, isRouted, isTool, isUsers, namespaceOf, operationNamed, totalsOf, wasRefused } from "./entry.js";
import { FieldNames } from "./field-names.js";
import { type Doc, docOf, docsOf, firstKey, isDoc, numberOf, textOf } from "./json.js";
import { bareShape, shapeOf } from "./shape.js";
import { mergeQueries, noTotals, ShapeTotals, widen } from "./totals.js";
import { Transactions } from "./transactions.js";

const STATEMENTS: Readonly<Record<string, string>> = { update: "update", remove: "delete" };
const MAX_WAITING_STATEMENTS = 2_000;
const MAX_REMEMBERED = 50_000;

/** The shapes that one kind of server saw. */
class Counted {
  readonly shapes = new ShapeTotals();
  readonly transactions = new Transactions((shape, totals) => this.shapes.add(shape, totals));
}

export class Tally {
  readonly reading: Reading;
  private readonly names = new FieldNames();
  /** A router and its shards log the same operation, so they are counted apart and then merged. */
  private readonly direct = new Counted();
  private readonly routed = new Counted();
  /** By connection, the statements whose command has yet to follow. Only the command tells of a transaction. */
  private readonly statements = new Map<string, ShapeTotals>();
  private waiting = 0;
  private readonly cursors = new Set<number>();
  private readonly toolConnections = new Set<string>();
  /** Remembered because a cut command has lost the fields that a router adds at its end. */
  private readonly routerConnections = new Set<string>();

  /** `databases` limits it to those. */
  constructor(
    source: Reading["source"],
    private readonly databases?: readonly string[],
  ) {
    const counts = { operations: 0, records: 0, unreadable: 0, leftOut: 0 };
    this.reading = { source, ...counts, fastestMs: null, firstSeen: null, lastSeen: null };
  }

  /** Takes a client's handshake, which names Cosmoferry even if the connection string has an `appName`. */
  connected(connection: string, byTool: boolean): void {
    if (byTool) remember(this.toolConnections, connection);
    else this.toolConnections.delete(connection);
  }

  /** Call it between logs, whose connections are unrelated though their names repeat. */
  restart(): void {
    this.flushStatements();
    this.toolConnections.clear();
    this.routerConnections.clear();
  }

  add(entry: Entry): void {
    const { fields, connection } = entry;
    const isGetMore = fields.originatingCommand !== undefined;
    const command = docOf(fields.originatingCommand ?? fields.command);
    const statement = Object.hasOwn(STATEMENTS, entry.type) ? STATEMENTS[entry.type] : undefined;
    const name = nameOf(command);
    const fromRouter = entry.incomplete ? this.routerConnections.has(connection) : isRouted(command);
    if (fromRouter && connection) remember(this.routerConnections, connection);
    const counted = fromRouter ? this.routed : this.direct;
    const logged = statement ? [] : this.takeStatements(connection);
    const operation = statement ?? operationNamed(name) ?? (entry.type === "insert" ? "insert" : undefined);
    const isBatch = !statement && (operation === "update" || operation === "delete");
    const count = (shape: Shape, totals: Totals): void => {
      if (command.autocommit === false) counted.transactions.add(command, shape, totals);
      else counted.shapes.add(shape, totals);
    };
    for (const [shape, totals] of logged) {
      if (isBatch) count(shape, totals);
      else this.direct.shapes.add(shape, totals);
    }
    if (name === "commitTransaction" || name === "abortTransaction") counted.transactions.end(command, entry.time);

    const namespace = namespaceOf(textOf(fields.ns), command);
    if (!operation || !this.isApplications(entry, namespace, command)) {
      this.reading.leftOut++;
      return;
    }
    this.reading.fastestMs = Math.min(this.reading.fastestMs ?? entry.millis, entry.millis);

    if (isBatch) {
      for (const [shape, totals] of this.unlogged(entry, namespace, operation, command, logged)) count(shape, totals);
      return;
    }
    const shape = this.shape(entry, namespace, operation, command);
    const cursor = numberOf(fields.cursorid);
    // A getMore counts only if it is the first that is seen of its cursor, as when the query itself was quick.
    const totals = totalsOf(entry, isGetMore && this.cursors.has(cursor) ? 0 : 1);
    if (cursor) remember(this.cursors, cursor);
    if (statement && connection) this.hold(connection, shape, totals);
    else count(shape, totals);
  }

  /** Takes runs that the server has added up already. */
  addTotals(namespace: string, operation: string, command: Doc, totals: Totals): void {
    if (!this.isWanted(namespace)) this.reading.leftOut += totals.count;
    else this.direct.shapes.add(this.shape({ incomplete: null }, namespace, operation, command), totals);
  }

  finish(): Workload {
    this.flushStatements();
    const queries = mergeQueries(this.queriesOf(this.direct), this.queriesOf(this.routed));
    for (const query of queries) {
      this.reading.operations += query.count;
      widen(this.reading, query);
    }
    return { queries, readings: [this.reading], counters: null, gaps: [] };
  }

  private isApplications({ fields, connection }: Entry, namespace: string, command: Doc): boolean {
    if (connection && (!connection.startsWith("conn") || this.toolConnections.has(connection))) return false;
    // The half of a pipeline that merges the shards' results is the server's own.
    const merges = "$mergeCursors" in docOf(Array.isArray(command.pipeline) && command.pipeline[0]);
    const byTool = isTool(fields.appName) || command.comment === CLIENT_NAME;
    return this.isWanted(namespace) && !byTool && !wasRefused(fields) && !merges;
  }

  private isWanted(namespace: string): boolean {
    return isUsers(namespace) && (this.databases?.includes(namespace.slice(0, namespace.indexOf("."))) ?? true);
  }

  private shape({ incomplete }: Pick<Entry, "incomplete">, namespace: string, operation: string, command: Doc): Shape {
    if (incomplete) return bareShape(namespace, operation, incomplete);
    return shapeOf(namespace, operation, command, (path) => this.names.visible(namespace, path));
  }

  /** The statements of a write command that had no line of their own: the quick ones, or on a router all. */
  private unlogged(
    entry: Entry,
    namespace: string,
    operation: string,
    command: Doc,
    logged: [Shape, Totals][],
  ): [Shape, Totals][] {
    const statements = docsOf(command.updates ?? command.deletes);
    const totals = totalsOf(entry, 1);
    if (entry.incomplete || statements.length === 0) {
      return logged.length > 0 ? [] : [[bareShape(namespace, operation, entry.incomplete ?? "cut"), totals]];
    }
    if (logged.reduce((sum, [, { count }]) => sum + count, 0) >= statements.length) return [];
    const seen = new Map(logged.map(([shape, { count }]) => [JSON.stringify(shape), count]));
    const quick = { ...noTotals(), count: 1, firstSeen: entry.time, lastSeen: entry.time };
    return statements.flatMap((statement): [Shape, Totals][] => {
      const shape = this.shape(entry, namespace, operation, statement);
      const key = JSON.stringify(shape);
      const left = seen.get(key) ?? 0;
      seen.set(key, left - 1);
      return left > 0 ? [] : [[shape, statements.length === 1 ? totals : quick]];
    });
  }

  private hold(connection: string, shape: Shape, totals: Totals): void {
    const held = this.statements.get(connection) ?? new ShapeTotals();
    this.statements.set(connection, held);
    this.waiting -= held.size;
    held.add(shape, totals);
    this.waiting += held.size;
    if (this.waiting > MAX_WAITING_STATEMENTS) this.flushStatements();
  }

  private takeStatements(connection: string): [Shape, Totals][] {
    const held = this.statements.get(connection);
    if (!held) return [];
    this.statements.delete(connection);
    this.waiting -= held.size;
    return held.list();
  }

  private flushStatements(): void {
    for (const connection of this.statements.keys()) {
      for (const [shape, totals] of this.takeStatements(connection)) this.direct.shapes.add(shape, totals);
    }
  }

  /** Hides the keys of maps that were found to be maps only after some of their keys had been counted. */
  private queriesOf({ shapes, transactions }: Counted): Query[] {
    transactions.closeAll();
    const hidden = new ShapeTotals();
    for (const [shape, totals] of shapes.list()) {
      const hide = (path: string): string => (path.includes(".") ? this.names.visible(shape.namespace, path) : path);
      const fields = { equality: shape.equality.map(hide), range: shape.range.map(hide) };
      hidden.add({ ...shape, shape: docOf(withKeys(shape.shape, hide)), ...fields }, totals);
    }
    return hidden.list().map(([shape, totals]) => ({ ...shape, ...totals }));
  }
}

/** The profiler keeps a long command as text. */
function nameOf(command: Doc): string {
  const name = firstKey(command);
  return name === "$truncated" ? (/^\{ (\w+):/.exec(textOf(command[name]))?.[1] ?? "") : name;
}

function withKeys(value: unknown, rename: (key: string) => string): unknown {
  if (Array.isArray(value)) return value.map((item) => withKeys(item, rename));
  if (!isDoc(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [rename(key), withKeys(item, rename)]));
}

/** Forgets the older half when the set is full. */
function remember<T>(set: Set<T>, item: T): void {
  set.add(item);
  if (set.size <= MAX_REMEMBERED) return;
  for (const old of [...set].slice(0, MAX_REMEMBERED / 2)) set.delete(old);
}
