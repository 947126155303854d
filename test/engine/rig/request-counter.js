// A proxy that counts the HTTP requests to one storage service.

import { once } from "node:events";
import { connect, createServer } from "node:net";
import { HOST } from "../../support/database-process.js";

/** Clients send a request only after the last reply, so each begins a chunk. */
const REQUEST_LINE = /^([A-Z]+) (\/\S*) HTTP/;

export async function startRequestCounter(port, onRequest) {
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ port, host: HOST, noDelay: true });
    near.on("data", (data) => {
      const [, method, path] = REQUEST_LINE.exec(data.toString("latin1", 0, 4096)) ?? [];
      if (method) onRequest({ method, path });
    });
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      from.on("error", () => to.destroy()).pipe(to);
    }
  });
  await once(server.listen(0, HOST).unref(), "listening");
  return server.address().port;
}
