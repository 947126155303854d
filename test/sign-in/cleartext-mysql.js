// The login of a MySQL server that asks for the password as it is, as Azure's does for a token. It then refuses it.

import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:net";
import { TLSSocket } from "node:tls";

function packet(sequence, text) {
  const body = Buffer.from(text, "latin1");
  return Buffer.concat([Buffer.from([body.length & 0xff, body.length >> 8, 0, sequence]), body]);
}

/** Protocol 10, with the capabilities for TLS and for plug-ins. */
const GREETING = `\x0a8.4.0\0\x01\0\0\0aaaaaaaa\0\xff\xff\x2d\x02\0\x08\0\x15${"\0".repeat(10)}bbbbbbbbbbbb\0mysql_native_password\0`;
const TLS_REQUEST_BYTES = 36;

export async function startCleartextMysql({ key, certificate }) {
  const passwords = [];
  async function logIn(socket) {
    socket.write(packet(0, GREETING));
    while (!socket.read(TLS_REQUEST_BYTES)) await once(socket, "readable");
    const secure = new TLSSocket(socket, { isServer: true, key: readFileSync(key), cert: readFileSync(certificate) });
    await once(
      secure.on("error", () => {}),
      "data",
    );
    secure.write(packet(3, "\xfemysql_clear_password\0"));
    const [reply] = await once(secure, "data");
    passwords.push(reply.toString("latin1", 4, reply.length - 1));
    secure.end(packet(5, `\xff\x15\x04#28000Access denied for ${passwords.at(-1)}`));
  }
  const server = createServer((socket) => logIn(socket.on("error", () => {})).catch(() => socket.destroy()));
  await once(server.listen(0, "127.0.0.1"), "listening");
  return { passwords, port: server.address().port, stop: () => server.close() };
}
