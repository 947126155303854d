// Amazon DocumentDB 5.0 as a source, after AWS's "Supported MongoDB APIs", "Functional differences" and "Using change
// streams", and users' reports of its handshake and errors. It takes no writes: tests write to the mongod behind it.

import { Timestamp } from "mongodb";
import { onePage } from "../commands/cursors.js";
import { ServiceError } from "../errors.js";
import { TYPE, without } from "../wire/bson.js";
import { fieldsIn, mapBatch, startProxy } from "./proxy.js";
import { Streams } from "./streams.js";

const DEFAULTS = {
  /** The handshake has the instance's name. Without it, nothing says which service this is. */
  named: true,
  /** Further operators that it refuses. */
  lacks: [],
  /** Unconfirmed for engine 4.0. */
  idleTokens: true,
  /** Unconfirmed. */
  pauses: true,
};

const COMMANDS = new Set(
  `aggregate buildInfo collStats connectionStatus count currentOp dbStats distinct find getMore hostInfo killCursors
  listCollections listDatabases listIndexes ping serverStatus`.split(/\s+/),
);
const LACKS = `$bsonSize $facet $graphLookup $replaceWith $set $unset $unionWith $where latencyStats showExpandedEvents
  startAfter afterClusterTime txnNumber noCursorTimeout returnKey showRecordId tailable`.split(/\s+/);
/** Undefined, DBPointer, JavaScript, Symbol and JavaScript with scope. That `$type` refuses them is unconfirmed. */
const ABSENT_TYPES = [6, 12, 13, 14, 15];
const EVENTS = new Set(["insert", "update", "replace", "delete", "drop"]);
const OPTIONS = { autoIndexId: true, capped: false, storageEngine: { documentDB: { compression: { enable: false } } } };

const unsupported = (what) => new ServiceError(303, `Feature not supported: ${what}`);
const hex = (number, digits) => number.toString(16).padStart(digits, "0");

export async function startAmazonDocumentDb(backendUri, switches) {
  const options = { ...DEFAULTS, ...switches };
  const host = options.named ? "sample.node.us-east-1.docdb.amazonaws.com.invalid:27017" : "db.invalid:27017";
  let enabled = [];
  const streams = new Streams({
    ...options,
    token: (serial, seconds) => `01${hex(seconds, 8)}${hex(serial, 26)}`,
    event: (event) => (EVENTS.has(event.read("operationType")) ? [without(event, "wallTime")] : []),
    expired: () =>
      new ServiceError(
        136,
        "CappedPositionLost: CollectionScan died due to position in capped collection being deleted.",
      ),
  });

  function check({ name, db, body }) {
    if (!COMMANDS.has(name) || db === "local") throw unsupported(name);
    if (name === "find" && body.get("allowDiskUse")) throw unsupported("allowDiskUse");
    for (const [field, value] of fieldsIn(body)) {
      if (LACKS.includes(field) || options.lacks.includes(field)) throw unsupported(field);
      if (field === "$natural" && value.decode() === -1) throw unsupported("$natural: -1");
      if (field !== "$type") continue;
      if (value.type === TYPE.array) throw unsupported("array for $type filter");
      if (options.named && ABSENT_TYPES.includes(value.decode())) throw unsupported(`$type ${value.decode()}`);
    }
  }

  function modifyChangeStreams({ body }) {
    const { database, collection, enable } = body.decode();
    enabled = enabled.filter((one) => one.database !== database || one.collection !== collection);
    if (enable) enabled.push({ database, collection });
    return { ok: 1 };
  }

  /** That a database's stream opens once any of its collections is enabled is unconfirmed. */
  function openStream(request) {
    const watched = request.body.read("aggregate");
    const isRecorded = ({ database, collection }) =>
      ["", request.db].includes(database) && (watched === 1 || ["", watched].includes(collection));
    if (!enabled.some(isRecorded))
      throw new ServiceError(136, "modifyChangeStreams has not been run for this collection/database.");
    return streams.open(request);
  }

  /** The order of a `$sort` is kept only if that is the last stage. */
  async function aggregate({ body, db, command, forward }) {
    const stages = body.get("pipeline").items();
    if (stages[0]?.get("$listChangeStreams")) return onePage(`${db}.$cmd.aggregate`, enabled);
    const losesOrder = options.named && stages.some((stage) => stage.get("$sort")) && !stages.at(-1).get("$sort");
    return forward(losesOrder ? command.set("pipeline", [...stages, { $sort: { _id: -1 } }]) : command);
  }

  const proxy = await startProxy(backendUri, {
    hello: () => ({
      setName: "rs0",
      hosts: [host],
      primary: host,
      me: host,
      operationTime: new Timestamp({ t: Math.floor(Date.now() / 1000), i: 1000 * (Date.now() % 1000) }),
    }),
    async answer(request) {
      const { name, db, body, forward } = request;
      if (name === "modifyChangeStreams") return modifyChangeStreams(request);
      check(request);
      if (streams.owns(request)) return streams.getMore(request);
      if (Streams.optionsOf(request)) return openStream(request);
      if (name === "aggregate") return aggregate(request);
      if (name === "listCollections") {
        const listed = (entry) => [without(entry, "idIndex").set("options", OPTIONS).set("info", { readOnly: false })];
        return mapBatch(await forward(), listed);
      }
      if (name !== "listIndexes") return forward();
      return mapBatch(await forward(), (index) => [
        without(index)
          .set("v", 4)
          .set("ns", `${db}.${body.read(name)}`),
      ]);
    },
  });
  return { ...proxy, expire: () => streams.expire() };
}
