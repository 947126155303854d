// What the server says about itself and about the connection.

import { randomUUID } from "node:crypto";
import { notSupported } from "../errors.js";
import { WIRE_VERSIONS } from "../options.js";

// The service states MongoDB's figure although its own limit is lower.
const STATED_DOCUMENT_BYTES = 16 * 1024 * 1024;

export function hello({ name, connection }, { options }) {
  const { address } = connection;
  const identity =
    options.flavor === "vcore"
      ? { msg: "isdbgrid", internal: { kind: "azuredocumentdb", documentdb_versions: ["1.0-0"] } }
      : {
          setName: "globaldb",
          setVersion: 1,
          hosts: [address],
          primary: address,
          me: address,
          tags: { region: "Local" },
        };
  return {
    [name === "hello" ? "isWritablePrimary" : "ismaster"]: true,
    maxBsonObjectSize: STATED_DOCUMENT_BYTES,
    maxMessageSizeBytes: options.maxMessageSizeBytes,
    maxWriteBatchSize: options.maxWriteBatchSize,
    localTime: new Date(),
    logicalSessionTimeoutMinutes: 30,
    connectionId: connection.id,
    minWireVersion: 0,
    maxWireVersion: WIRE_VERSIONS[options.apiVersion],
    readOnly: false,
    ...identity,
    ok: 1,
  };
}

export function buildInfo(_request, { options }) {
  return {
    version: `${options.apiVersion}.0`,
    versionArray: [...options.apiVersion.split(".").map(Number), 0, 0],
    bits: 64,
    maxBsonObjectSize: STATED_DOCUMENT_BYTES,
    ok: 1,
  };
}

export function rememberRequest({ name, meter, connection }, account) {
  account.lastRequest = {
    CommandName: name,
    RequestCharge: Math.round(meter.ru * 100) / 100,
    RequestDurationInMilliSeconds: Math.round(performance.now() - meter.startedAt),
    EstimatedDelayFromRateLimitingInMilliseconds: Math.round(meter.delayedMs),
    RetriedDueToRateLimiting: meter.delayedMs > 0,
  };
  connection.lastRequest = account.lastRequest;
}

export function getLastRequestStatistics({ name, connection }, account) {
  const { requestStatistics } = account.options;
  if (!requestStatistics) throw notSupported(name);
  const { lastRequest } = requestStatistics === "shared" ? account : connection;
  return { CommandName: "", RequestCharge: 0, ...lastRequest, ActivityId: randomUUID(), ok: 1 };
}
