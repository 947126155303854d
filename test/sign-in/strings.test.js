// How pasted connection strings are read. None is connected to, and no token is asked for.

import assert from "node:assert/strict";
import { test } from "node:test";
import { MongoClient } from "mongodb";
import { entraSignIn } from "../../dist/connectors/mongodb/connection/sign-in.js";
import { uriOf } from "../../dist/connectors/mongodb/connection/uri.js";
import { addressOf as redisAddress } from "../../dist/connectors/redis/address.js";
import { addressOf as sqlAddress } from "../../dist/connectors/sql/connection/address.js";
import { identityOf } from "../../dist/connectors/sql/connection/token.js";
import { ignoredOptionWarnings } from "../../dist/model/connection-options/warnings.js";
import { connectionNamed, endpointOf, engineOf } from "../../dist/model/connections.js";

function connectionTo(text) {
  process.env.CONNECTION_IT = text;
  return connectionNamed("IT");
}

function read(text) {
  const connection = connectionTo(text);
  const engine = engineOf(connection) ?? "mongodb";
  if (engine === "redis") return redisAddress(connection);
  if (engine !== "mongodb") return sqlAddress(connection);
  const uri = uriOf(connection);
  entraSignIn(connection, uri, () => {});
  return uri;
}

const warning = () => ignoredOptionWarnings(["IT"])[0]?.message ?? "";

test("what surrounds a pasted URI is removed", () => {
  const uri = "mongodb://u:s3cret@db.example/shop?tls=true&w=1";
  for (const pasted of [
    `\ufeff${uri}\r\n`,
    `"${uri}";`,
    `‘${uri}’`,
    `\`${uri}\``,
    `<${uri}>`,
    `export MONGO_URI='${uri}'`,
    `uri: "${uri}"`,
    `mongosh "${uri}"`,
    `jdbc:${uri}`,
    `// Production\r\n${uri}`,
    uri.replace("mongodb", "MongoDB"),
    ...["&amp;", "\\u0026", "\\&", "&\n", " \\\n  &", ";", "&&"].map((separator) => uri.replace("&", separator)),
  ]) {
    assert.equal(read(pasted).text(), uri, pasted);
  }
});

test("MongoDB options of other drivers become ones that the driver takes", () => {
  for (const [written, expected, ignored = /^$/] of [
    ["ssl_ca_certs=ca.pem&ssl_crlfile=crl.pem", "tlsCAFile=ca.pem&tlsCRLFile=crl.pem&tls=true"],
    ["tlsCAFile=ca.pem", "tlsCAFile=ca.pem&tls=true"],
    ["ssl=True&ssl_cert_reqs=CERT_NONE", "ssl=true&tlsAllowInvalidCertificates=true"],
    ["ssl_cert_reqs=CERT_REQUIRED", "tlsAllowInvalidCertificates=false&tls=true"],
    ["ssl_match_hostname=false", "tlsAllowInvalidHostnames=true&tls=true"],
    ["ssl_certfile=a.pem&ssl_keyfile=a.pem", "tlsCertificateKeyFile=a.pem&tls=true"],
    ["tls=false&tlsCAFile=ca.pem", "tls=false&tlsCAFile=ca.pem", /other TLS options/],
    ["connect=direct&readPreference=SECONDARY_PREFERRED", "readPreference=secondaryPreferred&directConnection=true"],
    ["appName=a#1&tls=true&tls=true&", "appName=a%231&tls=true"],
    ["compressors=zstd,zlib&replicaSet=", "compressors=zlib", /other than zlib, replicaSet/],
    ["compressors=disabled&gssapiServiceName=mongodb&w=1", "w=1", /gssapiServiceName/],
    [
      "3t.uriVersion=3&3t.ssh=false&3t.sshPort=22&3t.proxyType=default&3t.sslTlsVersion=TLS&3t.alwaysShowAuthDB=true&w=1",
      "w=1",
      /3t/,
    ],
    [
      "readPreference=nearest&readPreferenceTags=a:1&readPreferenceTags=",
      "readPreference=nearest&readPreferenceTags=a:1&readPreferenceTags=",
    ],
  ]) {
    const text = read(`mongodb://db.example/?${written}`).text();
    assert.equal(text, `mongodb://db.example/?${expected}`);
    assert.match(warning(), ignored, written);
    assert.doesNotThrow(() => new MongoClient(text));
  }
});

test("an option that protects the connection is never ignored, and the refusal says what to write", () => {
  const [mongo, oidc] = ["mongodb://u:s3cret@db.example/?", "mongodb://db.example/?authMechanism=MONGODB-OIDC"];
  for (const [text, fix] of [
    [`${mongo}3t.ssh=true&3t.sshPassword=s3cret@1`, /ssh -N -L/],
    [`${mongo}3t.proxyType=custom&3t.proxyHost=p`, /through the proxy/],
    [`${mongo}ssl_certfile=a&ssl_keyfile=b`, /one file/],
    [`${mongo}tlsCAFile=a&ssl_ca_certs=b`, /two values/],
    [`${mongo}tls=true&tlsCAFile=`, /no value/],
    [`${mongo}tlsDisableOCSPEndpointCheck=false`, /tlsCRLFile/],
    [`${mongo}tlsCertificateSelector=subject`, /tlsCertificateKeyFile/],
    [`${mongo}tlsCAFlie=a`, /Did you mean tlsCAFile/],
    [`${mongo}authMechanism=GSSAPI`, /kerberos/],
    [`${mongo}proxyHost=p`, /socks/],
    [`${mongo}w=1\nmongodb://other.example`, /several lines/],
    ["mongodb://u:1?s3cret=x@db.example", /%3F/],
    ["mongodb://u:s3cret?s3cret@db.example", /%3F/],
    ["mongodb://u:%3Cdb_password%3E@db.example", /placeholder/],
    ['mongosh "mongodb://db.example" --username u --password s3cret', /command line/],
    [oidc, /tls=true/],
    [`${oidc}&tls=true&tlsInsecure=true`, /Remove tlsInsecure/],
    [`${oidc}&ssl_match_hostname=false`, /Remove tlsAllowInvalidHostnames/],
    ["mysql://u:s3cret@db.example/shop?ssl-crl=a.pem", /ssl-crl.*Revocation/],
    ["jdbc:mysql://db.example/shop?trustCertificateKeyStoreUrl=file:a.jks", /sslrootcert/],
    ["jdbc:mysql://db.example/shop?socksProxyHost=p", /through the proxy/],
    ["postgres://u@db.example/shop?gssencmode=require", /Kerberos/],
    [
      "Server=db.example;User ID=u;Password=s3cret;Column Encryption Setting=Enabled",
      /Column Encryption Setting.*decrypted/,
    ],
    ["db.example:6380,password=s3cret,ssl=True,checkCertificateRevocation=True", /tlsCRLFile/],
    ["db.example:6380,password=s3cret,tunnel=http:p:80", /tunnel yourself/],
    ["redis://db.example?keyPrefix=a", /target\.key/],
    ["redis://a.westus.redis.azure.net", /only over TLS/],
    ["rediss://:s3cret@a.westus.redis.azure.net/1", /only database 0/],
  ]) {
    const isRight = ({ code, message }) =>
      code === "invalid_connection" && fix.test(message) && !/s3cret/.test(message);
    assert.throws(() => read(text), isRight, text);
  }
});

test("harmless SQL and Redis options are named in a warning, and options that are read are not", () => {
  for (const [text, ignored] of [
    [
      "Server=db.example;User ID=u;Password=p;Persist Security Info=False;Encrypt=True",
      /here: Persist Security Info\.$/,
    ],
    ["jdbc:mysql://db.example/shop?useSSL=true&amp;serverTimezone=UTC", /here: serverTimezone\.$/],
    ["postgresql+psycopg2://u@db.example/shop?gssencmode=disable&sslmode=require", /here: gssencmode\.$/],
    ["db.example:6380,password=p,ssl=True,abortConnect=False", /here: abortConnect\.$/],
    ["u:p@ss@tcp(db.example:3306)/shop?tls=true", /^$/],
  ]) {
    read(text);
    assert.match(warning(), ignored, text);
  }
});

test("Azure's addresses imply their port, TLS and, with no password, a token", () => {
  const managed = read("a.westus.redis.azure.net");
  assert.deepEqual(managed.nodes, [{ host: "a.westus.redis.azure.net", port: 10_000 }]);
  assert.deepEqual(
    [managed.identity.method, managed.tlsFor(managed.nodes[0]).servername],
    ["default", "a.westus.redis.azure.net"],
  );
  assert.equal(read("a.westus.redis.azure.net:10000,password=key").identity, undefined);
  assert.equal(identityOf(read("host=a.postgres.database.azure.com user=app dbname=shop")).method, "default");
  assert.equal(identityOf(read("mysql://app:p@a.mysql.database.azure.com/shop")), undefined);
  assert.equal(identityOf(read("postgres://app@db.example/shop")), undefined);
});

test("a primary's name is part of the endpoint, and strings that the release took keep theirs", () => {
  for (const [text, endpoint] of [
    ["redis+sentinel://:p@b.example,a.example:1/main/2", "a.example:1,b.example:26379/main/2"],
    ["redis-sentinel://:p@a.example/2?timeout=1s#main", "a.example:26379/main/2"],
    ["redis-sentinel://a.example:1#main", "a.example:1/main/0"],
    ["a.example:26379,serviceName=main,defaultDatabase=3", "a.example:26379/main/3"],
    ["a.example:6379,serviceName=main", "a.example:6379/0"],
    ["redis://a.example?tls=true", "a.example:6379/0"],
    ["redis://[::1]", "[::1]:6379/0"],
    ["a.westus.redis.azure.net:10000,password=key,ssl=True", "a.westus.redis.azure.net:10000/0"],
    ["'mongodb://u:p@B.example,a.example:1/db?j=true'", "a.example:1,b.example"],
  ]) {
    assert.equal(endpointOf(connectionTo(text)), endpoint, text);
  }
});
