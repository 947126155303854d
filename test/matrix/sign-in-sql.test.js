// SQL logins other than by a plain password. PostgreSQL and MariaDB are real, and hold the token as a user's password.

import assert from "node:assert/strict";
import { after, test } from "node:test";
import { startCleartextMysql } from "../sign-in/cleartext-mysql.js";
import { assertKeepsNoSecret, assertRefused, injectedCredential, tokenNamed } from "../sign-in/credential.js";
import { DONE, header, little, row, sized, startTds } from "../sql/tds-server.js";
import { makeCertificates } from "../support/certificates.js";
import { startMariadb } from "../support/mysql.js";
import { startPostgres } from "../support/postgres.js";
import { startApp } from "../support/product.js";
import { startRedis } from "../support/redis.js";

const [tls, credential] = [makeCertificates(["localhost"]), injectedCredential()];
const servers = await Promise.all([
  startPostgres({ tls }),
  startMariadb({ tls }),
  startCleartextMysql(tls),
  startTds({ tls }),
  startRedis(),
]);
const [postgres, maria, cleartext, tds, cache] = servers;
const entra = `authentication=ActiveDirectoryDefault&sslrootcert=${tls.ca}`;
const [pg, my, clear] = [postgres, maria, cleartext].map(({ port }) => `127.0.0.1:${port}/shop`);
const principal = `Server=localhost,${tds.port};Database=shop;Authentication=Active Directory Service Principal;User Id=client;Password=app-s3cret`;
const LONG_PASSWORD = `ed-s3cret-é${"x".repeat(60)}`;
const app = await startApp(
  {
    CACHE: cache.uri,
    PG: `postgres://app@${pg}?${entra}`,
    PG_UNTRUSTED: `postgres://app@${pg}?authentication=entra&sslmode=require`,
    PG_TRUSTING: `postgres://app@${pg}?${entra}&sslmode=no-verify`,
    PG_SYSTEM: `${postgres.uri}?sslrootcert=system`,
    PG_BOUND: `postgres://scram:scram-s3cret@${pg}?sslmode=require&channel_binding=require`,
    PG_UNBOUND: `${postgres.uri}?sslmode=require&channel_binding=require`,
    MY: `mysql://app@${my}?${entra}`,
    ED: `mariadb://ed:${encodeURIComponent(LONG_PASSWORD)}@${my}`,
    ED_WRONG: `mariadb://ed:wrong-s3cret@${my}`,
    CLEAR: `mysql://app@${clear}?${entra}`,
    CLEAR_UNASKED: `mysql://app:pam-s3cret@${clear}?sslrootcert=${tls.ca}`,
    CLEAR_UNVERIFIED: `mysql://app:pam-s3cret@${clear}?sslmode=require&enableCleartextPlugin=true`,
    PRINCIPAL: `${principal};ServerCertificate=${tls.ca}`,
    TENANT: `${principal};ServerCertificate=${tls.ca};Tenant Id=mine`,
    PRINCIPAL_TRUSTING: `${principal};TrustServerCertificate=True`,
  },
  { env: credential.env },
);
after(async () => {
  await app.stop();
  await Promise.all(servers.map((server) => server.stop()));
});

const job = (connection) => ({
  source: { connection, query: "SELECT 7 AS id" },
  target: { connection: "CACHE", key: `${connection}:{id}` },
  mode: "overwrite",
});
async function assertLoads(connection) {
  const status = await app.run(job(connection));
  assert.equal(status.state, "succeeded", JSON.stringify(status));
  assert.equal(await cache.client.get(`${connection}:7`), '{"id":7}');
}

test("PostgreSQL and MySQL get the current token on each connection", async () => {
  await Promise.all([
    postgres.query("CREATE ROLE app LOGIN"),
    maria.query("CREATE USER app; GRANT SELECT ON shop.* TO app"),
  ]);
  await assertRefused(app, job("PG"), "authentication_failed", /refused the token.*Microsoft Entra ID/);
  for (const name of ["first", "second"]) {
    credential.give(name);
    await postgres.query(`ALTER ROLE app PASSWORD '${tokenNamed(name)}'`);
    await maria.query(`ALTER USER app IDENTIFIED BY '${tokenNamed(name)}'`);
    await Promise.all([assertLoads("PG"), assertLoads("MY")]);
  }
  assert.deepEqual(credential.requests()[0], {
    method: "default",
    clientId: "app",
    scope: "https://ossrdbms-aad.database.windows.net/.default",
  });
});

test("a token goes only to a verified server, whatever sslmode allows", async () => {
  await assertRefused(app, job("PG_UNTRUSTED"), "untrusted_certificate", /sslrootcert/);
  await assertRefused(app, job("PG_TRUSTING"), "invalid_connection", /only over TLS to a verified server/);
  await assertRefused(app, job("PRINCIPAL_TRUSTING"), "invalid_connection", /only over TLS to a verified server/);
});

test("MySQL's clear-text plug-in gets a token, and a password only if allowed and verified", async () => {
  await assertRefused(app, job("CLEAR_UNASKED"), "invalid_connection", /enableCleartextPlugin=true/);
  await assertRefused(app, job("CLEAR_UNVERIFIED"), "invalid_connection", /sslmode=verify-full/);
  await assertRefused(app, job("CLEAR"), "authentication_failed", /Access denied for \*\*\*/);
  assert.deepEqual(cleartext.passwords, [tokenNamed("second")]);
});

test("a MariaDB user with ed25519 signs in", async () => {
  await maria.query(
    `INSTALL SONAME 'auth_ed25519'; CREATE USER ed IDENTIFIED VIA ed25519 USING PASSWORD('${LONG_PASSWORD}'); GRANT SELECT ON shop.* TO ed`,
  );
  await assertLoads("ED");
  await assertRefused(app, job("ED_WRONG"), "authentication_failed", /user name, password/);
});

test("sslrootcert=system has the certificate verified, as in libpq", async () => {
  await assertRefused(app, job("PG_SYSTEM"), "untrusted_certificate", /sslrootcert/);
});

test("channel_binding=require is enforced", async () => {
  await postgres.query("SET password_encryption = 'scram-sha-256'; CREATE ROLE scram LOGIN PASSWORD 'scram-s3cret'");
  await assertLoads("PG_BOUND");
  await assertRefused(app, job("PG_UNBOUND"), "invalid_connection", /did not offer channel binding/);
});

test("a service principal gets its token from the server's tenant, or from the one that is named", async () => {
  tds.answer = () => [header([["id", "26 04"]]), row(sized(1, little(7, 4))), DONE];
  for (const [connection, tenantId] of [
    ["PRINCIPAL", "tenant"],
    ["TENANT", "mine"],
  ]) {
    tds.logins.length = 0;
    await app.post("plans", job(connection));
    assert.equal(tds.logins[0].token, tokenNamed("second"));
    const asked = { method: "servicePrincipal", clientId: "client", tenantId, secret: "app-s3cret" };
    assert.deepEqual(credential.requests().at(-1), { ...asked, scope: "https://database.windows.net/.default" });
  }
});

test("no token or password is logged or stored", async () => {
  await app.stop();
  assertKeepsNoSecret(app);
});
