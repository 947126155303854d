// Pasted MongoDB strings, and sign-in with a token or an AWS identity, against a mongod behind a stand-in gateway.

import assert from "node:assert/strict";
import { after, test } from "node:test";
import { makeCertificates } from "../support/certificates.js";
import { cosmoferry, startApp, until } from "../support/product.js";
import { startServer } from "../support/world.js";
import { assertKeepsNoSecret, assertRefused, injectedCredential, tokenNamed } from "./credential.js";
import { AWS_KEYS, startGateway } from "./gateway.js";

const [certificates, credential, server] = [makeCertificates(["localhost"]), injectedCredential(), await startServer()];
const [gateway, seed, member] = await Promise.all([0, 1, 2].map(() => startGateway(server.port, certificates)));
const at = `127.0.0.1:${gateway.port}`;
const oidc = `authMechanism=MONGODB-OIDC&ssl_ca_certs=${certificates.ca}`;
const aws = `${at}/?tlsCAFile=${certificates.ca}&authSource=%24external&authMechanism=MONGODB-AWS`;
const CLIENT_ID = "00000000-0000-0000-0000-00000000000c";
const app = await startApp(
  {
    PLAIN: server.productUri,
    ENTRA: `mongodb://${at}/?${oidc}`,
    PORTAL: `mongodb://${CLIENT_ID}@${at}/?${oidc}&authMechanismProperties=ENVIRONMENT:azure,TOKEN_RESOURCE:api://mine`,
    STRANGER: `mongodb://${at}/?${oidc}&appName=stranger`,
    UNTRUSTED: `mongodb://127.0.0.1:${member.port}/?tls=true&authMechanism=MONGODB-OIDC`,
    SEED: `mongodb://127.0.0.1:${seed.port}/?${oidc}`,
    AWS: `mongodb://${aws}`,
    AWS_INLINE: `mongodb://${AWS_KEYS.id}:${encodeURIComponent(AWS_KEYS.secret)}@${aws}&authMechanismProperties=AWS_SESSION_TOKEN:${AWS_KEYS.session}`,
    AWS_WRONG: `mongodb://${AWS_KEYS.id}:wrong-s3cret@${aws}`,
  },
  {
    // With keys in the environment, the driver asks no metadata service.
    env: {
      ...credential.env,
      AWS_ACCESS_KEY_ID: AWS_KEYS.id,
      AWS_SECRET_ACCESS_KEY: AWS_KEYS.secret,
      AWS_SESSION_TOKEN: AWS_KEYS.session,
    },
  },
);
after(async () => {
  await app.stop();
  for (const one of [gateway, seed, member]) one.stop();
  await server.stop();
});
await server
  .db("shop")
  .collection("c")
  .insertMany([{ n: 1 }, { n: 2 }]);

const job = (from, to, database = "copy") => ({
  source: { connection: from, database: "shop" },
  target: { connection: to, database },
});
async function assertCopies(from, to, database) {
  const status = await app.run(job(from, to, database));
  assert.equal(status.state, "succeeded", JSON.stringify(status.error));
  assert.equal(await server.db(database).collection("c").countDocuments(), 2);
}
const databasesOf = (name) => app.get(`connections/${name}/databases`);

test("a string from other tools is copied from, and the command says which options it ignored", async () => {
  const options =
    "compressors=zstd,snappy&amp;uuidRepresentation=standard&amp;gssapiServiceName=mongodb&amp;3t.connection.name=me@work";
  const pasted = `“mongodb://127.0.0.1:${server.port}/shop?${options}&amp;\r\n  retryWrites=False”\r\n`;
  const { code, stdout, stderr } = await cosmoferry([
    "copy",
    pasted,
    server.productUri,
    "--database",
    "shop",
    "--target-database",
    "pasted",
  ]);
  assert.equal(code, 0, stderr);
  assert.match(
    stdout + stderr,
    /Warning: .*SOURCE.*compressors other than zlib, uuidRepresentation .*gssapiServiceName .*3t\.\*/,
  );
  assert.equal(await server.db("pasted").collection("c").countDocuments(), 2);
});

test("a job signs in with a token, gets a new one when it expires, and outlasts an outage of Entra ID", async () => {
  gateway.token = tokenNamed("first");
  await assertCopies("PLAIN", "ENTRA", "first");
  assert.deepEqual(credential.requests()[0], {
    method: "default",
    clientId: "app",
    scope: "https://ossrdbms-aad.database.windows.net/.default",
  });

  gateway.token = tokenNamed("second");
  credential.fail("network_error near s3cret");
  assert.equal((await databasesOf("ENTRA")).code, "sign_in_failed");
  credential.give("second");
  await assertCopies("PLAIN", "ENTRA", "second");
});

test("the portal's string picks a managed identity and an audience", async () => {
  assert.match(JSON.stringify(await databasesOf("PORTAL")), /"shop"/);
  assert.deepEqual(credential.requests().at(-1), {
    method: "managedIdentity",
    clientId: CLIENT_ID,
    scope: "api://mine/.default",
  });
});

test("a token that is refused, or that cannot be had, is reported with its fix", async () => {
  gateway.token = "another";
  await assertRefused(app, job("STRANGER", "PLAIN"), "authentication_failed", /add the identity as a user/);
  credential.fail("AADSTS700016: no application s3cret");
  await until(async () => /AADSTS/.test((await databasesOf("STRANGER")).detail), "the last token to be dropped");
  await assertRefused(app, job("STRANGER", "PLAIN"), "authentication_failed", /AADSTS700016.*az login/);
  credential.give("second");
});

test("no token goes to a server that is not trusted, or to a member that the string does not name", async () => {
  const hosts = [`127.0.0.1:${seed.port}`, `localhost:${member.port}`];
  seed.hello = {
    setName: "rs",
    hosts,
    me: hosts[0],
    primary: hosts[1],
    ismaster: false,
    isWritablePrimary: false,
    secondary: true,
  };
  member.hello = { setName: "rs", hosts, me: hosts[1], primary: hosts[1] };
  await Promise.all([
    assertRefused(app, job("UNTRUSTED", "PLAIN"), "untrusted_certificate", /tlsCAFile/),
    assertRefused(app, job("SEED", "PLAIN"), "invalid_connection", /localhost is not one/),
  ]);
  assert.deepEqual(member.tokens, []);
});

test("an AWS identity signs in with keys from the environment or the string", async () => {
  await assertCopies("AWS", "PLAIN", "aws");
  assert.match(JSON.stringify(await databasesOf("AWS_INLINE")), /"shop"/);
  await assertRefused(app, job("AWS_WRONG", "PLAIN"), "authentication_failed", /ARN is a user/);
});

test("no token or key is logged or stored", async () => {
  await app.stop();
  assertKeepsNoSecret(app);
});
