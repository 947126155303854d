// Stands in for the sign-in of Azure's and Amazon's DocumentDB, as MongoDB's authentication specification describes
// MONGODB-OIDC and MONGODB-AWS. It takes TLS, answers the sign-in itself, and passes the rest to a mongod.

import { createHash, createHmac, randomBytes } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect } from "node:net";
import { createServer } from "node:tls";
import { Binary, deserialize, serialize } from "bson";
import { eachMessage } from "../support/wire-messages.js";

const [OP_REPLY, OP_MSG] = [1, 2013];
const STS = "sts.amazonaws.com";
const REFUSED = { ok: 0, code: 18, errmsg: "Authentication failed." };
export const AWS_KEYS = { id: "AKIDEXAMPLE", secret: "aws-s3cret/+key", session: "session-s3cret+/=" };

/** `token` is the one that is valid now, and `hello` is added to the handshake. `tokens` lists all that were sent. */
export async function startGateway(port, { key, certificate }) {
  const gateway = { token: undefined, tokens: [], hello: undefined };
  const sockets = new Set();
  const server = createServer({ key: readFileSync(key), cert: readFileSync(certificate) }, (client) => {
    const backend = connect(port, "127.0.0.1");
    for (const [one, other] of [
      [client, backend],
      [backend, client],
    ]) {
      sockets.add(one.on("error", () => {}).on("close", () => other.destroy()));
    }
    const session = {};
    eachMessage(backend, (message) => {
      const isHello = gateway.hello && message.readInt32LE(12) === OP_REPLY;
      if (!isHello) return client.write(message);
      client.write(
        withBody(message.subarray(0, 36), {
          ...deserialize(message.subarray(36), { promoteLongs: false }),
          ...gateway.hello,
        }),
      );
    });
    eachMessage(client, (message) => {
      const isCommand = message.readInt32LE(12) === OP_MSG && message[20] === 0;
      const reply =
        isCommand && answer(gateway, session, deserialize(message.subarray(21, 21 + message.readInt32LE(21))));
      if (!reply) return backend.write(message);
      const head = Buffer.alloc(21);
      head.writeInt32LE(message.readInt32LE(4), 8);
      head.writeInt32LE(OP_MSG, 12);
      client.write(withBody(head, reply));
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return Object.assign(gateway, {
    port: server.address().port,
    stop() {
      for (const socket of sockets) socket.destroy();
      server.close();
    },
  });
}

function withBody(head, document) {
  const message = Buffer.concat([head, serialize(document)]);
  message.writeInt32LE(message.length);
  return message;
}

function answer(gateway, session, command) {
  const payload = command.payload && deserialize(command.payload.buffer);
  const step = (done, data = {}) => ({ ok: 1, conversationId: 1, done, payload: new Binary(serialize(data)) });
  if (command.mechanism === "MONGODB-OIDC") {
    gateway.tokens.push(payload.jwt);
    session.token = payload.jwt;
    return payload.jwt === gateway.token ? step(true) : REFUSED;
  }
  if (command.mechanism === "MONGODB-AWS") {
    session.nonce = Buffer.concat([payload.r.buffer, randomBytes(32)]);
    return step(false, { s: new Binary(session.nonce), h: STS });
  }
  if (command.saslContinue) {
    session.isAws = command.$db === "$external" && isSigned(payload, session.nonce);
    return session.isAws ? step(true) : REFUSED;
  }
  if (command.hello || command.ismaster || session.isAws) return undefined;
  if (!session.token) return { ok: 0, code: 13, errmsg: "The command requires authentication" };
  return session.token === gateway.token ? undefined : { ok: 0, code: 391, errmsg: "Reauthentication required" };
}

/** Checks the AWS Signature Version 4 of the GetCallerIdentity request that the server would send to STS. */
function isSigned({ a: authorization, d: date, t: session }, nonce) {
  const body = "Action=GetCallerIdentity&Version=2011-06-15";
  const sha256 = (text) => createHash("sha256").update(text).digest("hex");
  const headers = Object.entries({
    "content-length": body.length,
    "content-type": "application/x-www-form-urlencoded",
    host: STS,
    "x-amz-date": date,
    "x-amz-security-token": AWS_KEYS.session,
    "x-mongodb-gs2-cb-flag": "n",
    "x-mongodb-server-nonce": nonce.toString("base64"),
  });
  const names = headers.map(([name]) => name).join(";");
  const request = ["POST", "/", "", ...headers.map((header) => header.join(":")), "", names, sha256(body)].join("\n");
  const scope = [date.slice(0, 8), "us-east-1", "sts", "aws4_request"];
  const signed = ["AWS4-HMAC-SHA256", date, scope.join("/"), sha256(request)].join("\n");
  const signature = [...scope, signed].reduce(
    (key, text) => createHmac("sha256", key).update(text).digest(),
    `AWS4${AWS_KEYS.secret}`,
  );
  return (
    session === AWS_KEYS.session &&
    authorization.includes(`${AWS_KEYS.id}/`) &&
    authorization.endsWith(signature.toString("hex"))
  );
}
