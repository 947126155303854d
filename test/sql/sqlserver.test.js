// The real driver against a stand-in. This shows what is sent and how bytes are read, not what SQL Server would say.

import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { after, before, beforeEach, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { UnfitRow } from "../../dist/model/contracts/feed.js";
import { makeCertificates } from "../support/certificates.js";
import { assertFails, cut, never, objectsOf, open, rowsOf } from "./feeds.js";
import { DATETIME2, ROWVERSION, runIncrement } from "./sqlserver-incremental.js";
import { DONE, error, header, hex, little, OPENING, row, sized, startTds, texts, wide } from "./tds-server.js";
import { assertForms, binary, date, decimal, double, int, long } from "./values.js";

process.env.TZ = "Pacific/Chatham";
const certificates = makeCertificates(["localhost"]);
let server;
let secured;
let uri;

const INT = "26 04";
const BIGINT = "26 08";
/** SQL_Latin1_General_CP1_CI_AS, and Latin1_General_100_CI_AS_SC_UTF8. */
const [LATIN, UTF8] = ["0904d00034", "0904d02400"];
const NVARCHAR = `e7 401f ${LATIN}`;
const intOf = (value, size = 4) => sized(1, little(value, size));
const textOf = (text) => sized(2, wide(text));
const unsized = (bytes) => Buffer.concat([little(bytes.length, 8), sized(4, bytes), little(0, 4)]);
const ids = (...values) => [header([["id", INT]]), ...values.map((value) => row(intOf(value))), DONE];

/** Answers with no rows where the statement asks for none. */
function serve(columns, ...tokens) {
  server.answer = (sql) => [header(columns), ...(sql.includes("TOP (0)") ? [DONE] : tokens)];
}

before(async () => {
  [server, secured] = [await startTds(), await startTds({ tls: certificates })];
  secured.answer = () => ids(1);
  uri = `Server=tcp:127.0.0.1,${server.port};Initial Catalog=shop;User ID=ferry;Password=tds-s3cret;Encrypt=False`;
});
beforeEach(() => {
  Object.assign(server, { statements: [], logins: [], refuse: () => undefined, answer: () => ids(1) });
});
after(() => {
  server.stop();
  secured.stop();
});

const NINES = "9".repeat(38);
const LONG_TEXT = "😀é".repeat(3000);
/** 2024-02-29 is day 738944 from 0001-01-01, and day 45349 from 1900-01-01. */
const VALUES = [
  ["tinyint", "30", "ff", int(255), "255"],
  ["smallint", "26 02", "02 0080", int(-32768), "-32768"],
  ["int", "38", "ffffff7f", int(2147483647), "2147483647"],
  ["bigint", BIGINT, "08 0100000000002000", long("9007199254740993"), "9007199254740993"],
  ["bigint not null", "7f", "0000000000000080", long("-9223372036854775808"), "-9223372036854775808"],
  ["bit", "68 01", "01 01", true, "true"],
  ["decimal(5,2)", "6a 05 05 02", "05 00 05000000", decimal("-0.05"), "-0.05"],
  ["numeric(19,4)", "6c 09 13 04", "09 01 ffffe7890423c78a", decimal("999999999999999.9999"), "999999999999999.9999"],
  ["decimal(38,0)", "6a 11 26 00", "11 01 ffffffff3f228a097ac4865aa84c3b4b", NINES, NINES],
  [
    "decimal(38,37)",
    "6a 11 26 25",
    Buffer.concat([hex("11 01"), little(15n * 10n ** 36n, 16)]),
    decimal(`1.5${"0".repeat(32)}`),
    `1.5${"0".repeat(36)}`,
  ],
  ["money", "6e 08", "08 ffffff7f ffffffff", decimal("922337203685477.5807"), "922337203685477.5807"],
  ["money not null", "3c", "ffffffff ffffffff", decimal("-0.0001"), "-0.0001"],
  ["smallmoney", "7a", "00000080", decimal("-214748.3648"), "-214748.3648"],
  ["real", "6d 04", "04 cdcccc3d", double(0.1), "0.1"],
  ["float", "3e", "343333333333d33f", double(0.1 + 0.2), "0.30000000000000004"],
  ["date", "28", "03 000000", date("0001-01-01T00:00Z"), '"0001-01-01"'],
  ["time(7)", "29 07", "05 ffbf692ac9", "23:59:59.9999999", '"23:59:59.9999999"'],
  ["time(0)", "29 00", "03 0a0000", "00:00:10", '"00:00:10"'],
  ["smalldatetime", "6f 04", "04 25b1 3d00", date("2024-02-29T01:01Z"), '"2024-02-29T01:01:00Z"'],
  ["datetime", "3d", "25b10000 02000000", date("2024-02-29T00:00:00.007Z"), '"2024-02-29T00:00:00.007Z"'],
  ["datetime2(3)", "2a 03", "07 e9030000 80460b", date("2024-02-29T00:00:01.001Z"), '"2024-02-29T00:00:01.001Z"'],
  ["datetime2(7)", "2a 07", "08 ffbf692ac9 dab937", "9999-12-31T23:59:59.9999999Z", '"9999-12-31T23:59:59.9999999Z"'],
  ["datetimeoffset(0)", "2b 00", "08 000000 80460b b6fe", date("2024-02-29T00:00Z"), '"2024-02-28T18:30:00-05:30"'],
  [
    "uniqueidentifier",
    "24 10",
    "10 33221100 5544 7766 8899aabbccddeeff",
    binary("00112233445566778899aabbccddeeff", 4),
    '"00112233-4455-6677-8899-aabbccddeeff"',
  ],
  ["varbinary", "a5 1000", "0300 00ff5c", binary("00ff5c"), '"AP9c"', hex("00ff5c")],
  ["varbinary(max)", "a5 ffff", unsized(hex("00ff5c")), binary("00ff5c"), '"AP9c"', hex("00ff5c")],
  ["varchar", `a7 1000 ${LATIN}`, "0200 80e9", "€é", '"€é"'],
  ["varchar(max) in UTF-8", `a7 ffff ${UTF8}`, unsized(Buffer.from("\ufeff😀")), "\ufeff😀", '"\ufeff😀"'],
  ["nvarchar", NVARCHAR, textOf("\ufeff😀"), "\ufeff😀", '"\ufeff😀"'],
  ["nvarchar(max)", `e7 ffff ${LATIN}`, unsized(wide(LONG_TEXT)), LONG_TEXT, `"${LONG_TEXT}"`],
  ["xml", "f1 00", unsized(wide("<a/>")), "<a/>", '"<a/>"'],
  ["null decimal", "6a 05 05 02", "00", null, "null"],
  ["null datetime2", "2a 07", "00", null, "null"],
];

test("every type is read exactly from its bytes, wherever a packet ends", async () => {
  const values = VALUES.map(([, , bytes]) => (typeof bytes === "string" ? hex(bytes) : bytes));
  const columns = VALUES.map(([, type], index) => [`v${index}`, type]);
  // A row with a bitmap of NULLs, here with none set, is read by other code in the driver.
  const mapped = Buffer.concat([hex("d2"), Buffer.alloc(Math.ceil(values.length / 8)), ...values]);
  serve(columns, ...Array.from({ length: 200 }, (_, index) => (index % 2 ? mapped : row(...values))), DONE);
  const feed = await open(uri, "SELECT * FROM typed");
  const [first, ...others] = await rowsOf(feed);
  for (const [index, [type, , , ...forms]] of VALUES.entries()) assertForms(feed, first, `v${index}`, [type, ...forms]);
  assert.deepEqual(others, Array(199).fill(first));
});

test("invalid Unicode makes its row a reject, and an opaque type is refused", async () => {
  serve(
    [
      ["a", NVARCHAR],
      ["b", `a7 1000 ${LATIN}`],
      ["c", `a7 1000 ${UTF8}`],
    ],
    row(textOf("\ud83d"), hex("0000"), hex("0300 efbfbd")),
    row(textOf(""), hex("0100 81"), hex("0000")),
    row(textOf(""), hex("0000"), hex("0200 f09f")),
    DONE,
  );
  const feed = await open(uri, "SELECT a, b, c FROM t");
  const rows = await rowsOf(feed);
  for (const unfit of rows) assert.throws(() => feed.reading.document(unfit), UnfitRow);
  assert.equal(feed.reading.json(rows[0]), '{"a":"\\ud83d","b":"","c":"\ufffd"}');
  serve([["v", "62 491f0000"]]);
  await assertFails(open(uri, "SELECT v FROM t"), "Refusal", "unsupported_type", /sql_variant.*CAST/);
});

test("a query is wrapped without WITH, ORDER BY or OPTION inside the derived table", async () => {
  const cases = [
    ["SELECT id FROM t ORDER BY id; -- end", "SELECT TOP (0) * FROM (SELECT id FROM t ) AS q"],
    [
      ";WITH [a)](id) AS (SELECT TOP 5 id FROM t ORDER BY id), b AS (SELECT 'x;' AS [delete]) SELECT id FROM [a)] ORDER BY 1 OPTION (MAXRECURSION 0, USE HINT('X'))",
      " WITH [a)](id) AS (SELECT TOP 5 id FROM t ORDER BY id), b AS (SELECT 'x;' AS [delete]) SELECT TOP (0) * FROM (SELECT id FROM [a)] ) AS q OPTION (MAXRECURSION 0, USE HINT('X'))",
    ],
    ["SELECT TOP 5 id FROM t ORDER BY id", "SELECT TOP (0) * FROM (SELECT TOP 5 id FROM t ORDER BY id) AS q"],
    [
      "SELECT id FROM t ORDER BY id OFFSET 5 ROWS",
      "SELECT TOP (0) * FROM (SELECT id FROM t ORDER BY id OFFSET 5 ROWS) AS q",
    ],
    ["SELECT id FROM t ORDER BY offset, t.offset", "SELECT TOP (0) * FROM (SELECT id FROM t ) AS q"],
    [
      "SELECT TOP 1 id FROM t UNION ALL SELECT 2 ORDER BY 1",
      "SELECT TOP (0) * FROM (SELECT TOP 1 id FROM t UNION ALL SELECT 2 ) AS q",
    ],
    [
      "SELECT ROW_NUMBER() OVER (ORDER BY a) AS id FROM t WITH (NOLOCK) INNER MERGE JOIN u ON 1 = 1 -- x\nORDER BY a",
      "SELECT TOP (0) * FROM (SELECT ROW_NUMBER() OVER (ORDER BY a) AS id FROM t WITH (NOLOCK) INNER MERGE JOIN u ON 1 = 1 -- x\n) AS q",
    ],
  ];
  for (const [query, sent] of cases) {
    await open(uri, query);
    assert.deepEqual(server.statements.slice(-2), ["BEGIN TRANSACTION", sent]);
  }
});

test("a second statement or a write is refused before it is sent, with or without a semicolon", async () => {
  const queries = [
    "SELECT 1 AS a SELECT 2 AS b",
    "SELECT 1 AS a DELETE FROM t",
    "SELECT 1delete FROM t",
    "SELECT 1e0COMMIT",
    "SELECT 0x1TRUNCATE TABLE t",
    "SELECT * INTO #copy FROM t",
    "WITH a AS (SELECT 1 AS x) UPDATE t SET x = 1",
    "SELECT NEXT VALUE FOR s AS a",
    "SELECT * FROM OPENQUERY(far, 'DELETE FROM t')",
    "SELECT 1 AS a /* /* */ ' */ DROP TABLE t --'",
    "EXEC report",
    "SELECT id FROM t FOR JSON PATH",
  ];
  for (const query of queries) await assertFails(open(uri, query), "Refusal", "invalid_query", /^source.query/);
  assert.deepEqual(
    server.statements.filter((sql) => !OPENING.test(sql)),
    [],
  );
});

test("a table's name and a range's bounds are sent as data", async () => {
  const columns = [["k]", NVARCHAR]];
  server.answer = (sql) => {
    if (sql.includes("sys.partitions")) return ids(10);
    if (sql.includes("sys.objects")) return texts([["Sales'LT", "a]b", "k]"]]);
    if (sql.includes("COUNT_BIG")) return ids(10);
    return [header(columns), row(textOf("o'; --")), row(textOf("z")), DONE];
  };
  const feed = await open(uri, { table: `[Sales'LT]."a]b"` }, { partitioning: { count: 2 } });
  assert.deepEqual(feed.namespace, { database: "shop", collection: "a]b" });
  for (const range of await cut(feed)) await rowsOf(feed, range);
  const from = "FROM [Sales'LT].[a]]b] AS q WHERE q.[k]]]";
  assert.ok(server.statements.some((sql) => sql.includes("OBJECT_ID(N'[Sales''LT].[a]]b]')")));
  assert.deepEqual(
    server.statements.filter((sql) => sql.includes(from)),
    [
      `SELECT q.[k]]] AS k ${from} IS NOT NULL ORDER BY q.[k]]] OFFSET 4 ROWS FETCH NEXT 2 ROWS ONLY`,
      `SELECT TOP (1) 1 AS found ${from} = N'o''; --'`,
      `SELECT * ${from} <= N'o''; --' OR q.[k]]] IS NULL`,
      `SELECT * ${from} > N'o''; --'`,
    ],
  );
});

test("a policy, a mask and a hidden column count only where the query reads them, also through a view", async () => {
  const codesFor = async (query, catalog) => {
    server.answer = (sql) => {
      if (sql.includes("sys.security_predicates")) return catalog;
      return sql.includes("sys.sql_expression_dependencies") ? texts([["Recent", "Orders"]]) : ids();
    };
    return (await (await open(uri, query)).restrictions()).map(({ code }) => code);
  };
  const catalog = texts([
    ["policy", "Orders", "ByTenant"],
    ["masked", "People", "Email"],
    ["hidden", "People", "ValidFrom"],
  ]);
  for (const [query, codes] of Object.entries({
    "SELECT id FROM dbo.[Orders]": ["hidden_rows"],
    "SELECT id FROM recent": ["hidden_rows"],
    "SELECT id FROM people": [],
    "SELECT LEN(email) AS id FROM people": ["masked_values"],
    "SELECT * FROM people": ["hidden_columns"],
    "SELECT * FROM other": [],
  })) {
    assert.deepEqual(await codesFor(query, catalog), codes, query);
  }
  const blind = texts([["unknown", null, null]]);
  assert.deepEqual(await codesFor("SELECT id FROM orders", blind), ["restrictions_unknown"]);
  const before2016 = [error(208, "Invalid object name 'sys.security_predicates'.")];
  assert.deepEqual(await codesFor("SELECT id FROM orders", before2016), []);
});

test("the server's errors are told apart by number", async () => {
  const atLogin = [
    [18456, "Login failed for user 'ferry'.", "Refusal", "authentication_failed", /password/],
    [
      18456,
      "Login failed for user '<token-identified principal>'.",
      "Refusal",
      "authentication_failed",
      /EXTERNAL PROVIDER/,
    ],
    [4060, 'Cannot open database "shop" requested by the login.', "Refusal", "source_not_found", /shop/],
    [40615, "Client with IP address is not allowed.", "Refusal", "authentication_failed", /firewall/],
    [40613, "Database 'shop' is not currently available.", "RetryableError", "server_fault", /serverless/],
  ];
  for (const [number, said, ...expected] of atLogin) {
    server.refuse = () => [error(number, said)];
    await assertFails(open(uri, "SELECT 1 AS a"), ...expected);
  }
  server.refuse = () => undefined;
  server.answer = () => [error(8156, "The column 'id' was specified multiple times for 'q'.")];
  await assertFails(open(uri, "SELECT id, id FROM t"), "Refusal", "invalid_query", /name of its own/);
});

test("a result that does not reach its end fails the read", async () => {
  const endings = [
    [[error(8134, "Divide by zero error encountered.")], "Problem", "query_failed"],
    [[error(1205, "Transaction was deadlocked.", 13)], "RetryableError", "server_fault"],
    [
      [error(40197, "The service has encountered an error.", 20), "hang up"],
      "RetryableError",
      /server_fault|unreachable/,
    ],
    [["hang up"], "RetryableError", "unreachable"],
    [[hex("d1 04 01"), "hang up"], "RetryableError", "unreachable"],
    [[], "RetryableError", "unreachable"],
    [[hex("d1 04 01")], "RetryableError", "unreachable"],
    [[hex("07 07 07")], "RetryableError", "unreachable"],
  ];
  for (const [ending, kind, code] of endings) {
    serve([["id", INT]], row(intOf(1)), ...ending);
    await assert.rejects(rowsOf(await open(uri, "SELECT id FROM t")), (thrown) => {
      assert.equal(thrown.constructor.name, kind, thrown.message);
      assert.match(thrown.code, new RegExp(code));
      return true;
    });
  }
});

test("rows come no faster than they are taken, and leaving closes the connection", async () => {
  function* endless(sql) {
    yield header([["t", NVARCHAR]]);
    while (!sql.includes("TOP (0)")) yield row(textOf("x".repeat(2000)));
    yield DONE;
  }
  server.answer = endless;
  server.sent = 0;
  for await (const page of (await open(uri, "SELECT t FROM t")).read(undefined, never)) {
    assert.ok(page.length < 500);
    for (let before; before !== server.sent && server.sent < 2 ** 26; await sleep(150)) before = server.sent;
    assert.ok(server.sent < 2 ** 26);
    break;
  }
  while (server.sockets.size > 0) await sleep(10);
});

test("the portal's strings log in over TLS, and no password goes to a server that offers none", async () => {
  const { port } = secured;
  const { ca } = certificates;
  const forms = [
    `Server=tcp:localhost,${port};Initial Catalog=shop;Persist Security Info=False;User ID=ferry;Password="{a;""b}";MultipleActiveResultSets=False;Encrypt=True;TrustServerCertificate=False;Connection Timeout=30;ServerCertificate=${ca}`,
    `jdbc:sqlserver://localhost:${port};database=shop;user=ferry;password={{a;"b}}};encrypt=true;trustServerCertificate=false;hostNameInCertificate=*.database.windows.net;loginTimeout=30;serverCertificate=${ca}`,
    `Driver={ODBC Driver 18 for SQL Server};Server=tcp:localhost,${port};Database=shop;Uid=ferry;Pwd={{a;"b}}};Encrypt=yes;TrustServerCertificate=yes;`,
  ];
  for (const form of forms) {
    assert.deepEqual(await objectsOf(await open(form, "SELECT id FROM t")), [{ id: 1 }]);
    assert.deepEqual(secured.logins.at(-1), { user: "ferry", password: '{a;"b}', database: "shop", readOnly: false });
  }
  await assertFails(
    open(forms[0].replace(/ServerCertificate=\/.*/, ""), "SELECT 1 AS a"),
    "Refusal",
    "untrusted_certificate",
    /ServerCertificate/,
  );
  await assertFails(
    open(uri.replace("Encrypt=False", ""), "SELECT 1 AS a"),
    "Refusal",
    "invalid_connection",
    /offers no TLS/,
  );
  assert.deepEqual(server.logins, []);
});

test("a managed identity's token is fetched once, for the string's client or else the app's, and given to the server", async (t) => {
  const asked = [];
  const identity = createServer((request, response) => {
    const { client_id: id, resource } = Object.fromEntries(new URL(request.url, "http://localhost").searchParams);
    asked.push([id, resource]);
    response.writeHead(id === "unknown" ? 400 : 200, { "content-type": "application/json" });
    const token = { access_token: `token-of-${id}`, expires_on: `${Math.floor(Date.now() / 1000) + 86_400}`, resource };
    response.end(JSON.stringify(id === "unknown" ? { statusCode: 400, message: "No such identity" } : token));
  });
  await once(identity.listen(0, "127.0.0.1"), "listening");
  t.after(() => identity.close().closeAllConnections());
  Object.assign(process.env, {
    IDENTITY_ENDPOINT: `http://127.0.0.1:${identity.address().port}/token`,
    IDENTITY_HEADER: "header",
    AZURE_CLIENT_ID: "app",
    // Keeps the default credential from trying this machine's own logins.
    AZURE_TOKEN_CREDENTIALS: "prod",
  });
  for (const name of ["AZURE_TENANT_ID", "AZURE_FEDERATED_TOKEN_FILE"]) delete process.env[name];
  const base = `Server=localhost,${secured.port};Database=shop;TrustServerCertificate=True`;
  for (const [login, id] of [
    ['Authentication="Active Directory Managed Identity";User ID=one', "one"],
    ["Authentication=ActiveDirectoryDefault;User ID=two", "two"],
    ['Authentication="Active Directory Managed Identity"', "app"],
  ]) {
    await rowsOf(await open(`${base};${login}`, "SELECT id FROM t"));
    assert.equal(secured.logins.at(-1).token, `token-of-${id}`);
  }
  assert.deepEqual(
    asked,
    ["one", "two", "app"].map((id) => [id, "https://database.windows.net"]),
  );
  const unknown = open(`${base};Authentication=ActiveDirectoryMSI;User ID=unknown`, "SELECT 1 AS a");
  await assertFails(unknown, "Refusal", "authentication_failed", /managed identity/);
});

test("an incremental load asks for the rows from an exact watermark on", async () => {
  const versioned = await runIncrement(server, uri, ROWVERSION);
  assert.equal(versioned.watermark, "0x00000000000007D1");
  assert.match(versioned.statements.join("\n"), /WHERE q\.\[v\] < MIN_ACTIVE_ROWVERSION\(\) ORDER BY q\.\[v\] DESC/);
  assert.match(versioned.statements.at(-1), /WHERE q\.\[v\] >= 0x00000000000007d1 OR q\.\[v\] IS NULL$/);

  const timed = await runIncrement(server, uri, DATETIME2);
  assert.equal(timed.watermark, "2024-02-29T23:59:59.9999999Z");
  assert.match(timed.statements.join("\n"), /<= CAST\('2024-12-31T23:00:00.000' AS DATETIME2\)/);
  assert.match(timed.statements.at(-1), />= CAST\('2024-02-29T23:54:59.9999999' AS DATETIME2\) OR/);
});
