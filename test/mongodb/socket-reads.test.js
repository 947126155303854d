// Joining a socket's reads into messages.

import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { MessageAssembler } from "../../dist/connectors/mongodb/connection/socket-reads.js";

function withLength(body, length = body.length + 4) {
  const message = Buffer.concat([Buffer.alloc(4), body]);
  message.writeInt32LE(length);
  return message;
}

test("messages come out whole and in order, wherever the reads end and though their buffer is reused", () => {
  const bodies = fc.array(fc.uint8Array({ minLength: 12, maxLength: 60 }), { minLength: 1 });
  const sizes = fc.array(fc.integer({ min: 1, max: 70 }), { minLength: 1 });
  const check = (bodies, sizes) => {
    const [sent, received] = [bodies.map((body) => withLength(body)), []];
    const [stream, shared] = [Buffer.concat(sent), Buffer.alloc(70)];
    const assembler = new MessageAssembler((message) => received.push(message));
    for (let at = 0, read = 0; at < stream.length; read++) {
      const length = stream.copy(shared, 0, at, at + sizes[read % sizes.length]);
      assembler.add(shared.subarray(0, length));
      shared.fill(0xff);
      at += length;
    }
    assert.deepEqual(received, sent);
  };
  fc.assert(fc.property(bodies, sizes, check), { seed: 6, numRuns: 300 });
});

test("an impossible length is an error", () => {
  for (const length of [-1, 0, 4, 15, 2 ** 30]) {
    const assembler = new MessageAssembler(assert.fail);
    assert.throws(() => assembler.add(withLength(Buffer.alloc(20), length)), RangeError);
  }
});
