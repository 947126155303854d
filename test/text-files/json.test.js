import assert from "node:assert/strict";
import { test } from "node:test";
import { fields } from "../../dist/bson/raw.js";
import { assertMatches, binary, date, decimal, double, HEX, int, long, open, read } from "./read.js";

const regex = (pattern, options) => ({ $regularExpression: { pattern, options } });

test("every dialect's values keep their type and digits", async () => {
  const cases = [
    ["1", int(1)],
    ["1.0", double("1.0")],
    ["-0.0", double("-0.0")],
    ["1e3", double("1000.0")],
    ["2147483648", long(2147483648)],
    ["9007199254740993", long("9007199254740993")],
    ["-9223372036854775808", long("-9223372036854775808")],
    ["9223372036854775808", decimal("9223372036854775808")],
    ["0.10000000000000001", double(0.1)],
    ["0.12345678901234567890", decimal("0.12345678901234567890")],
    ["1e400", decimal("1E+400")],
    ['"\\ud83d\\ude00\\u0000\\/é"', "😀\0/é"],
    ['{"$numberDouble":"-Infinity"}', double("-Infinity")],
    ['{ "$numberDecimal" : "-1.50" }', decimal("-1.50")],
    ['{"$date":"1969-12-31T23:59:59.5Z"}', date("1969-12-31T23:59:59.500Z")],
    ['{"$date":"2026-01-31T02:00:00.000+0200"}', date("2026-01-31")],
    ['{"$date":86400000}', date("1970-01-02")],
    ['{"$type":"80","$binary":"AQI="}', binary("AQI=", "80")],
    ['{"$uuid":"00000000-0000-0000-0000-000000000000"}', binary("AAAAAAAAAAAAAAAAAAAAAA==", "04")],
    ['{"$regex":"^a","$options":"mi"}', regex("^a", "im")],
    ['{"$scope":{"x":1},"$code":"x"}', { $code: "x", $scope: { x: int(1) } }],
    ['{"$numberInt":"1","other":true}', { $numberInt: "1", other: true }],
    [`ObjectId('${HEX}')`, { $oid: HEX }],
    ['new Date("2026-01-31T00:00:00Z")', date("2026-01-31")],
    ["NumberLong(9007199254740993)", long("9007199254740993")],
    ["NumberDecimal(1.10)", decimal("1.10")],
    ["Timestamp({ t: 4294967295, i: 2 })", { $timestamp: { t: 4294967295, i: 2 } }],
    ["Binary.createFromBase64('AQI=', 2)", binary("AQI=", "02")],
    ["DBRef('c', 1)", { $ref: "c", $id: int(1) }],
    ["/a[/]\\/b/i /* note */", regex("a[/]\\/b", "i")],
    ["[MinKey, MaxKey(), NaN, 0x1F,]", [{ $minKey: 1 }, { $maxKey: 1 }, double("NaN"), int(31)]],
  ];
  for (const sizes of [[65_536], [1]]) {
    const { documents, bad } = await read(cases.map(([text]) => `{v: ${text}}\n`).join(""), { sizes });
    assert.deepEqual(bad, []);
    assert.deepEqual(
      documents,
      cases.map(([, v]) => ({ v })),
    );
  }
});

test("keys keep their order and their repeats, with _id first", async () => {
  const { rows } = await read(
    '{"b":1,"2":1,"1":1,"b":2,"_id":7,"far":{"$date":{"$numberLong":"-9223372036854775808"}}}',
  );
  const found = fields(rows[0].document);
  assert.deepEqual(
    found.map(([name]) => name),
    ["_id", "b", "2", "1", "b", "far"],
  );
  assert.equal(found[5][1].bytes.readBigInt64LE(), -(2n ** 63n));
});

test("a value that BSON cannot hold exactly is a bad row, also inside a one-line array", async () => {
  const values = [
    ['"\\ud800"', /half a surrogate pair/],
    ['{"a\\u0000":1}', /null character/],
    ['{"$numberInt":"2147483648"}', /not valid Extended JSON/],
    ['{"$oid":"12"}', /not valid Extended JSON/],
    ['{"$date":"2026-02-30T00:00:00Z"}', /not valid Extended JSON/],
    ['{"$date":"2026-02-03T00:00:00.0001Z"}', /not valid Extended JSON/],
    ['{"$binary":{"base64":"A*==","subType":"00"}}', /not valid Extended JSON/],
    ["1".repeat(40), /fits no type of number/],
    ["007", /leading zero/],
    ["ObjectId()", /not a value/],
    ['"C:\\dir"', /backslash/],
  ];
  const { documents, bad } = await read(`[${values.map(([text]) => `{"v":${text}},`).join("")}5,{"ok":true}]`);
  assertMatches(bad, [...values.map(([, reason]) => reason), /not a document/]);
  assert.deepEqual(documents, [{ ok: true }]);
  assertMatches((await read(Buffer.from('{"v":"\xe9"}\n', "latin1"))).bad, [/^1: .*encoding/]);
});

test("a record with broken syntax is one bad row, and nothing inside it becomes a document", async () => {
  const files = [
    ['{"n":1}\n{"n":\n{"n":2}\nnonsense\n', [2, 4]],
    ['connected to: localhost\n{"n":1}\n{"n":"open}\r\n{"n":2}\n{"n":[\n', [1, 3, 5]],
    [`{"n":1}\n{"n":${"[".repeat(100_000)}\n{"n":2}`, [2]],
    ['{\n\t"n": 1\n}\n{\n\t"a": [\n\t\t{"n": 8}\n\t\t{"n": 9}\n\t]\n}\n{\n\t"n": 2\n}\n', [4]],
    ['[{\n  "n": 1\n},\n{\n  "a" {\n    "n": 9\n  }\n},\n{\n  "n": 2\n}]', [4]],
    ['connected to: localhost\n{\n\t"n": 1\n}\n{\n\t"n": 2\n}\n', [1]],
    ['[\n  {"n": 1},\n  {"n" 9},\n  {"n": 2}\n]', [3]],
  ];
  for (const [text, lines] of files) {
    const { documents, rows } = await read(text, { sizes: [7, 4096] });
    assert.deepEqual(documents, [{ n: int(1) }, { n: int(2) }], text.slice(0, 80));
    assert.deepEqual(
      rows.filter((row) => row.bad).map((row) => row.line),
      lines,
    );
  }
  await assert.rejects(read('[{"n":1},{"n" {"n":9}},{"n":2}]\n'), /line 1: .*cannot be found safely/);
  await assert.rejects(read('{\n"a" [\n{"n":9}\n]\n}\n'), /cannot be found safely/);
});

test("a file that is cut anywhere inside a record or its array is refused", async () => {
  const record = `{"a":[1.5,true,"\\u00e9é"],"b":{"$oid":"${HEX}"}}`;
  const pretty = JSON.stringify(JSON.parse(record), null, 2);
  for (const [before, text] of [
    [`${record}\n`, record],
    [`${pretty}\n`, pretty],
    ["", `[${record},${record}]`],
    ["", `[${pretty},\n${pretty}]`],
  ]) {
    const bytes = Buffer.from(before + text);
    for (let end = Buffer.byteLength(before) + 1; end < bytes.length; end++) {
      await assert.rejects(read(bytes.subarray(0, end)), { code: "invalid_file", message: /cut short/ }, `at ${end}`);
    }
  }
});

test("a record past the limit is refused without reading the rest of the file", async () => {
  const { format, schema } = await open('{"a":1}');
  let megabytes = 0;
  async function* chunks() {
    yield Buffer.from('{"a":1');
    for (const spaces = Buffer.alloc(2 ** 20, " "); ; megabytes++) yield spaces;
  }
  const rows = format.read({ name: "endless", chunks }, schema, { from: { offset: 0, line: 1 } });
  await assert.rejects(rows.next(), /endless, line 1: a record is longer than the limit of 64 MB/);
  assert.ok(megabytes <= 65);
});

test("source.types reaches into documents and arrays, and a value that does not fit is a bad row", async () => {
  const types = {
    price: "decimal",
    "lines.at": "date(dd/MM/yyyy)",
    "lines.n": "long",
    big: "string",
    raw: "json",
    "raw.id": "objectId",
    sent: "date(epoch_s)",
    absent: "bool",
  };
  const big = "1".repeat(40);
  const { documents, bad, warnings } = await read(
    `{"price":1.10,"lines":[{"at":"03/04/2026","n":[1,"2",{"$numberInt":"3"}]},{"at":null}],"big":${big},"raw":"{\\"id\\":\\"${HEX}\\"}","sent":1.5}
{"lines":{"n":1.5}}
{"price":"1,234"}`,
    { types },
  );
  const lines = [{ at: date("2026-04-03"), n: [1, 2, 3].map(long) }, { at: null }];
  assert.deepEqual(documents, [
    { price: decimal("1.10"), lines, big, raw: { id: { $oid: HEX } }, sent: { $date: long(1500) } },
  ]);
  assertMatches(bad, [/^2: The value "1.5" of "lines.n" does not fit the type long/, /^3: .*"decimal\(1.234,5\)"/]);
  assertMatches(warnings, [/^type_unused: source.types names "absent",/]);
});
