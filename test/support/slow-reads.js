// A proxy in front of a MongoDB server that makes some documents slow to read, as a cold disk or a busy shard does.

import { once } from "node:events";
import { connect, createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { HOST } from "./database-process.js";
import { eachMessage } from "./wire-messages.js";

/** A document is slow if it holds this text. */
export const SLOW = "slow-to-read";

/**
 * Delays a reply by `msPerDocument` for each slow document in it, and also until `gate` has resolved. `delayed` is how
 * many replies are being delayed now, and `served` has the time and number of the slow documents in each.
 */
export async function startSlowReads(port) {
  const proxy = { msPerDocument: 0, gate: undefined, delayed: 0, served: [] };
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ port, host: HOST, noDelay: true });
    near.pipe(far);
    eachMessage(far, async (reply) => {
      let documents = 0;
      for (let at = reply.indexOf(SLOW); at >= 0; at = reply.indexOf(SLOW, at + 1)) documents++;
      if (documents > 0) {
        proxy.delayed++;
        await Promise.all([sleep(documents * proxy.msPerDocument), proxy.gate]);
        proxy.delayed--;
        proxy.served.push({ at: performance.now(), documents });
      }
      near.write(reply);
    });
    for (const [one, other] of [
      [near, far],
      [far, near],
    ]) {
      one.on("close", () => other.destroy()).on("error", () => undefined);
    }
  });
  await once(server.listen(0, HOST).unref(), "listening");
  return Object.assign(proxy, {
    uri: `mongodb://${HOST}:${server.address().port}/?directConnection=true`,
    stop: () => void server.close(),
  });
}
