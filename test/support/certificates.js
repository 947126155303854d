// A private certificate authority and a server certificate from it, made with the openssl command.

import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { scratchFolder } from "./product.js";

export function makeCertificates(hostNames = []) {
  const folder = scratchFolder();
  const openssl = (command, ...more) =>
    execFileSync("openssl", [...command.split(" "), ...more], { cwd: folder, stdio: "pipe" });
  const newKey = "req -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes";
  const names = ["IP:127.0.0.1", ...hostNames.map((name) => `DNS:${name}`)];
  writeFileSync(join(folder, "names"), `subjectAltName=${names.join()}\n`);
  openssl(`${newKey} -x509 -days 2 -keyout ca.key -out ca.pem -subj /CN=authority`);
  openssl(`${newKey} -keyout server.key -out server.csr -subj /CN=server`);
  openssl("x509 -req -days 2 -in server.csr -CA ca.pem -CAkey ca.key -CAcreateserial -extfile names -out server.crt");
  const [ca, key, certificate, both] = ["ca.pem", "server.key", "server.crt", "server.pem"].map((name) =>
    join(folder, name),
  );
  writeFileSync(both, Buffer.concat([readFileSync(key), readFileSync(certificate)]));
  return { ca, key, certificate, both };
}
