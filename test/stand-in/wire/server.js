import { once } from "node:events";
import { createServer } from "node:net";
import { buildReply, parseMessage, readMessages } from "./messages.js";

const HOST = "127.0.0.1";

/**
 * Listens on a free loopback port and answers each connection's messages in order, with `answer(message, connection)`.
 * A message that cannot be parsed, or an answer that throws, closes that connection.
 */
export async function listen({ answer, idleMs }) {
  const sockets = new Set();
  let connections = 0;

  const server = createServer({ noDelay: true }, (socket) => {
    const connection = { id: ++connections, address: `${HOST}:${socket.localPort}` };
    let queue = Promise.resolve();
    sockets.add(socket);
    socket.on("close", () => sockets.delete(socket));
    socket.on("error", () => socket.destroy());
    socket.on("timeout", () => socket.destroy());
    socket.setTimeout(idleMs());

    async function serve(bytes) {
      socket.setTimeout(0);
      const message = parseMessage(bytes);
      const reply = await answer(message, connection);
      if (message.expectsReply) socket.write(buildReply(message, reply));
      socket.setTimeout(idleMs());
    }

    readMessages(socket, (bytes) => {
      queue = queue.then(() => serve(bytes)).catch(() => socket.destroy());
    });
  });
  await once(server.listen(0, HOST), "listening");

  return {
    host: HOST,
    port: server.address().port,
    async close() {
      const closed = new Promise((resolve) => server.close(resolve));
      for (const socket of sockets) socket.destroy();
      await closed;
    },
  };
}
