// A credential that stands in for Microsoft Entra ID. With it, Azure's own credentials are never loaded.

import assert from "node:assert/strict";
import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { preloading } from "../support/preload.js";
import { scratchFolder } from "../support/product.js";

export const OBJECT_ID = "00000000-0000-0000-0000-00000000000a";
const CLAIMS = Buffer.from(JSON.stringify({ oid: OBJECT_ID })).toString("base64url");

/** Has the form of a JWT. */
export const tokenNamed = (name) => `header.${CLAIMS}.s3cret-${name}`;

/** Runs in the product's process. The files let a test change the token, and see what was asked for. */
function inject(folder) {
  const { appendFileSync, readFileSync } = require("node:fs");
  globalThis[Symbol.for("cosmoferry.credential")] = (identity) => ({
    async getToken(scope) {
      appendFileSync(`${folder}/requests`, `${JSON.stringify({ ...identity, scope })}\n`);
      const { token, lifetimeMs, error } = JSON.parse(readFileSync(`${folder}/token`, "utf8"));
      if (error) throw new Error(error);
      return { token, expiresOnTimestamp: Date.now() + lifetimeMs };
    },
  });
}

/** Pass `env` to the product. A token with no lifetime is asked for again within a moment. */
export function injectedCredential() {
  const folder = scratchFolder();
  // Padded to one length and written in place, so that the product never reads half a file.
  const give = (reply, flag = "r+") =>
    writeFileSync(join(folder, "token"), JSON.stringify(reply).padEnd(500), { flag });
  give({ token: tokenNamed("first"), lifetimeMs: 0 }, "w");
  writeFileSync(join(folder, "requests"), "");
  return {
    env: { NODE_OPTIONS: preloading(inject, folder), AZURE_CLIENT_ID: "app" },
    give: (name, lifetimeMs = 0) => give({ token: tokenNamed(name), lifetimeMs }),
    fail: (error) => give({ error }),
    requests: () =>
      readFileSync(join(folder, "requests"), "utf8")
        .split("\n")
        .filter(Boolean)
        .map((line) => JSON.parse(line)),
  };
}

/** Every token and password in these tests holds "s3cret". */
export function assertKeepsNoSecret({ cwd, output }) {
  const files = readdirSync(cwd, { recursive: true }).map((path) => join(cwd, path));
  const stored = files.filter((path) => statSync(path, { throwIfNoEntry: false })?.isFile());
  assert.ok(stored.length > 0);
  for (const text of [output.stdout, output.stderr, ...stored.map((path) => readFileSync(path, "latin1"))]) {
    assert.doesNotMatch(text, /s3cret/);
  }
}

export async function assertRefused(app, job, code, message) {
  const { body } = await app.post("migrations", job);
  assert.equal(body.code, code, JSON.stringify(body));
  assert.match(body.detail, message);
  assert.doesNotMatch(body.detail, /s3cret/);
}
