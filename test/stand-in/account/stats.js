/**
 * What the stand-in has seen since its start or the last reset. Times are `Date.now()` values.
 *
 * @typedef {object} Usage
 * @property {{ insert: number, replace: number, delete: number, read: number, failed: number, total: number }} ru
 *   `failed` is what writes cost that then hit an error, such as a duplicate key.
 * @property {{ received: number, written: number, throttled: number, failed: number, deleted: number, read: number }} documents
 *   `received` counts inserts and update statements, as often as they are sent. `throttled` counts those turned away
 *   with 16500 or 50, and the rest of an ordered batch behind them; `failed` those with any other error.
 * @property {number | null} firstWriteAt
 * @property {number | null} lastWriteAt
 * @property {{ second: number, ru: number, writeRu: number, written: number, throttled: number }[]} timeline
 *   One entry for each second since `startedAt`. `writeRu` is the part of `ru` that inserts and replaces used.
 *
 * @typedef {object} Activity
 * @property {Record<string, number>} commands By name; a customAction also counts under its own.
 * @property {number} throttledCommands Commands that were answered with 16500, or delayed by server-side retry.
 * @property {number} timedOutCommands Commands whose work exceeded the time limit.
 * @property {number} rowsRead Rows that queries made Azure DocumentDB's engine read, with the option `countRows`.
 * @property {number} failedInRestart Commands that it answered with code 1, with the option `restartingFor`.
 * @property {number} metadataCommands
 * @property {number} throttledMetadataCommands
 * @property {number} throughputUpdates Changes by clients that were accepted.
 * @property {number} highestThroughput The most RU/s that one collection or database ever had. Survives a reset.
 *
 * @typedef {Usage & Activity & { throughput?: number, partitions: Usage[] }} NamespaceStats
 * @typedef {Usage & Activity & { startedAt: number, namespaces: Record<string, NamespaceStats> }} Snapshot
 */

const emptyUsage = () => ({
  ru: { insert: 0, replace: 0, delete: 0, read: 0, failed: 0, total: 0 },
  documents: { received: 0, written: 0, throttled: 0, failed: 0, deleted: 0, read: 0 },
  firstWriteAt: null,
  lastWriteAt: null,
  timeline: [],
});

const emptyActivity = () => ({
  commands: {},
  throttledCommands: 0,
  timedOutCommands: 0,
  rowsRead: 0,
  failedInRestart: 0,
  metadataCommands: 0,
  throttledMetadataCommands: 0,
  throughputUpdates: 0,
  highestThroughput: 0,
});

export class Stats {
  #startedAt;
  #total;
  #namespaces;
  #throughputs = new Map();

  constructor() {
    this.reset();
  }

  reset() {
    this.#startedAt = Date.now();
    this.#total = { ...emptyUsage(), ...emptyActivity() };
    this.#namespaces = new Map();
  }

  /** Keeps a reference to a collection's throughput, so that its peak outlasts a drop. */
  watch(namespace, throughput) {
    this.#throughputs.set(namespace, [...(this.#throughputs.get(namespace) ?? []), throughput]);
  }

  command(name, namespace) {
    for (const { commands } of this.#scopes(namespace)) {
      commands[name] = Object.hasOwn(commands, name) ? commands[name] + 1 : 1;
    }
  }

  count(counter, namespace, amount = 1) {
    for (const scope of this.#scopes(namespace)) scope[counter] += amount;
  }

  ru(namespace, partition, kind, amount) {
    for (const usage of this.#scopes(namespace, partition)) {
      const second = this.#thisSecond(usage);
      usage.ru[kind] += amount;
      usage.ru.total += amount;
      second.ru += amount;
      if (kind === "insert" || kind === "replace") second.writeRu += amount;
    }
  }

  documents(namespace, partition, outcome, count = 1) {
    if (count === 0) return;
    for (const usage of this.#scopes(namespace, partition)) {
      usage.documents[outcome] += count;
      if (outcome === "written" || outcome === "throttled") this.#thisSecond(usage)[outcome] += count;
      if (outcome === "written") {
        usage.lastWriteAt = Date.now();
        usage.firstWriteAt ??= usage.lastWriteAt;
      }
    }
  }

  /** @returns {Snapshot} */
  snapshot() {
    for (const [namespace, history] of this.#throughputs) {
      const scope = this.#namespace(namespace);
      scope.throughput = history.at(-1).ru;
      scope.highestThroughput = Math.max(...history.map((throughput) => throughput.highestEver));
      this.#total.highestThroughput = Math.max(this.#total.highestThroughput, scope.highestThroughput);
      this.#partition(scope, history.at(-1).partitions.length - 1);
    }
    const namespaces = Object.fromEntries(this.#namespaces);
    return structuredClone({ startedAt: this.#startedAt, ...this.#total, namespaces });
  }

  #scopes(namespace, partition) {
    if (namespace === undefined) return [this.#total];
    const scope = this.#namespace(namespace);
    return partition ? [this.#total, scope, this.#partition(scope, partition.index)] : [this.#total, scope];
  }

  #namespace(name) {
    if (!this.#namespaces.has(name))
      this.#namespaces.set(name, { ...emptyUsage(), ...emptyActivity(), partitions: [] });
    return this.#namespaces.get(name);
  }

  #partition({ partitions }, index) {
    while (partitions.length <= index) partitions.push(emptyUsage());
    return partitions[index];
  }

  #thisSecond({ timeline }) {
    const now = Math.max(0, Math.floor((Date.now() - this.#startedAt) / 1000));
    while (timeline.length <= now)
      timeline.push({ second: timeline.length, ru: 0, writeRu: 0, written: 0, throttled: 0 });
    return timeline[now];
  }
}
