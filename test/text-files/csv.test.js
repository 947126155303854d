import assert from "node:assert/strict";
import { test } from "node:test";
import { assertMatches, binary, date, decimal, double, HEX, int, long, open, read } from "./read.js";

function column(cells, { separator = ",", type } = {}) {
  const rows = cells.map((cell) => `x${separator}"${cell.replaceAll('"', '""')}"\n`);
  return read(`k${separator}v\n${rows.join("")}`, { types: type && { v: type } });
}
const valuesOf = ({ documents }) => documents.map(({ v }) => v);

test("a column gets the one type that holds all its values", async () => {
  const cases = [
    ["1|-2", [int(1), int(-2)]],
    ["1|9007199254740993", [long(1), long("9007199254740993")]],
    ["1|2.5|NaN|1e+21", [double("1.0"), double(2.5), double("NaN"), double("1e+21")]],
    ["0.5|9007199254740993", [decimal("0.5"), decimal("9007199254740993")]],
    ["1.10|1.1", [decimal("1.10"), decimal("1.1")]],
    ["1,234|1,234.5", [double("1234.0"), double(1234.5)]],
    ["1.234|12,5", [double("1234.0"), double(12.5)], ";"],
    ["1.234|0.5", [double(1.234), double(0.5)], "\t"],
    ["TRUE|false", [true, false]],
    ["2026-01-31|2026-01-31T01:02:03.4Z", [date("2026-01-31"), date("2026-01-31T01:02:03.400Z")]],
    ["03/04/2026|25/04/2026", [date("2026-04-03"), date("2026-04-25")]],
    ["03/04/2026|4/25/2026", [date("2026-03-04"), date("2026-04-25")]],
    [`ObjectId(${HEX})`, [{ $oid: HEX }]],
    ['[1,"a"]|{"b":1.0}', [[int(1), "a"], { b: double("1.0") }]],
  ];
  for (const [cells, values, separator] of cases) {
    const result = await column(cells.split("|"), { separator });
    assert.deepEqual([valuesOf(result), result.warnings], [values, []], cells);
  }
});

test("a column stays text if a type would lose something, with a warning if it is ambiguous", async () => {
  const plain = ["10115|10117|01067", "+4930123", "12E3", "1|true", "1|n/a", "[draft]", HEX, "NaN"];
  const ambiguous = [
    ...["03/04/2026", "13/04/2026|04/13/2026", "3/4/26", "2026-01-31 10:00", "2026-01-31T10:00:00+02:00"],
    ...[
      "2026-01-31T10:00:00.0001Z",
      "1,234",
      "1,2",
      "192.168.100.200",
      "1".repeat(40),
      "1.234;",
      "12|3.400\t",
      "n/a|1|2",
      "1|2|Total",
    ],
  ];
  for (const text of [...plain, ...ambiguous]) {
    const cells = text.replace(/[;\t]$/, "").split("|");
    const result = await column(cells, { separator: /[;\t]$/.exec(text)?.[0] });
    assert.deepEqual(valuesOf(result), cells);
    assertMatches(result.warnings, plain.includes(text) ? [] : [/^kept_as_text: data: The column "v"/]);
  }
  const late = await read(`zip,n\n${"10115,1\n".repeat(20_000)}01067,1\n`);
  assert.deepEqual([late.documents[0].zip, late.documents.at(-1).zip], ["10115", "01067"]);
});

test("source.types says what an ambiguous value means, and a value that does not fit is a bad row", async () => {
  const cases = [
    ["date(dd/MM/yyyy)", "03/04/2026", date("2026-04-03"), "31/04/2026"],
    ["date(M/d/yy h:mm tt)", "3/4/26 12:05 AM", date("2026-03-04T00:05Z"), "3/4/26 13:05 PM"],
    ["date(yyyyMMdd)", "20260304", date("2026-03-04"), "2026034"],
    ["date", "2026-03-04 10:00+02:00", date("2026-03-04T08:00Z"), "03/04/2026"],
    ["decimal(1,234.5)", "1,234", decimal("1234"), "1,23"],
    ["decimal(1.234,5)", "1,234", decimal("1.234"), "1.5"],
    ["int(1.234,5)", "1.000", int(1000), "1,5"],
    ["int", "1,234", int(1234), "1.000"],
    ["int", "007", int(7), "2147483648"],
    ["long", "1e3", long(1000), "9223372036854775808"],
    ["double", "0.1", double(0.1), "9007199254740993"],
    ["bool", "Yes", true, "2"],
    ["objectId", HEX, { $oid: HEX }, "12"],
    ["json", '"a"', "a", "{"],
  ];
  for (const [type, good, value, unfit] of cases) {
    const result = await column([good, unfit], { type });
    assert.deepEqual([valuesOf(result), result.warnings], [[value], []], type);
    assertMatches(result.bad, [/^3: .*"v"/]);
  }
});

test("separators, encodings, line ends, titles and empty rows do not change the documents", async () => {
  const utf16 = (text) => Buffer.from(text, "utf16le");
  const encodings = [
    (text) => text,
    (text) => `\ufeff${text}`,
    (text) => utf16(text),
    (text) => utf16(`\ufeff${text}`).swap16(),
    (text) => Buffer.from(text.replace("€", "\x80"), "latin1"),
  ];
  const tops = [[], ["sep=~"], ["Sales, 2026", ""], ["Report~~", "Made on~Monday~", "~~"]];
  const table = ["n~città~note", '1~Köln~"a ""b""¶c"', "~~", "", "2~5 €~"];
  for (const separator of ",;\t|") {
    for (const lineEnd of ["\n", "\r\n", "\r"]) {
      for (const [index, top] of tops.entries()) {
        for (const encode of encodings) {
          const text = [...top, ...table].join("¶").replaceAll("¶", lineEnd).replaceAll("~", separator);
          const { documents, rows, warnings } = await read(encode(text), { sizes: [31] });
          const expected = [
            { n: int(1), città: "Köln", note: `a "b"${lineEnd}c` },
            { n: int(2), città: "5 €" },
          ];
          assert.deepEqual(documents, expected, JSON.stringify(text));
          assert.equal(rows[1].line, top.length + 6);
          assert.equal(/The title above it is not copied/.test(warnings.join()), index > 1);
        }
      }
    }
  }
});

test("headers nest, make arrays, carry types, and never share a name", async () => {
  const nested = await read(
    `a.b,tags[0],tags[1],l.0.at,sales.2026,No.,x,x,,m,m.k,_id\n1,,t,03/04/2026,5,n,p,q,r,,k,${HEX}\n,"",,,,,,,,m,,\n`,
    { types: { "l.at": "date(MM/dd/yyyy)" } },
  );
  assert.deepEqual(nested.documents, [
    {
      ...{ _id: { $oid: HEX }, a: { b: int(1) }, tags: [null, "t"], l: [{ at: date("2026-03-04") }] },
      ...{ sales: { 2026: int(5) }, "No.": "n", x: "p", x_2: "q", field8: "r", m: { k: "k" } },
    },
    { tags: [""], m: "m" },
  ]);
  assertMatches(nested.warnings, [/are named "x_2", "field8"/]);

  const typed = await read(
    "s.string()\tn.int64()\tg.date_go(Jan 2 2006 15:04:05.000 -0700)\tm.date_ms(yyyy-MM-dd H:mm)\to.date_oracle(DD-MON-YYYY HH24:MI)\tb.binary(base32)\tu.auto()\n" +
      "1\t2\tMar 4 2026 10:00:00.250 +0100\t2026-03-04 9:05\t04-MAR-2026 23:59\tMZXW6===\t3\n",
  );
  const dates = { g: date("2026-03-04T09:00:00.250Z"), m: date("2026-03-04T09:05Z"), o: date("2026-03-04T23:59Z") };
  assert.deepEqual(typed.documents, [{ s: "1", n: long(2), ...dates, b: binary("Zm9v", "00"), u: int(3) }]);
});

test("a row that does not match the header is reported with its line, and a cut file is refused", async () => {
  const rows = 'a,b\n1,é\n2\n3,x,y\n4,"x"y\n5,5" disk,,\n';
  const { documents, bad, warnings } = await read(
    Buffer.concat([Buffer.from(rows), Buffer.from("6,\xff\n", "latin1")]),
  );
  assert.deepEqual(documents, [{ a: int(1), b: "é" }, { a: int(2) }, { a: int(5), b: '5" disk' }]);
  assertMatches(bad, [
    /^4: It has 3 cells, but the header has 2/,
    /^5: Text follows a closing quote/,
    /^7: .*encoding/,
  ]);
  assertMatches(warnings, [/fewer cells than the header \(1 found\)/]);

  await assert.rejects(read("a,b,c\n1,2,3\n4,5"), /line 3: the file is cut short/);
  await assert.rejects(read('a,b\n1,2\n3,"x\ny'), /line 3: a quote is never closed/);
  await assert.rejects(read(Buffer.from("\ufeffa,b\n1,2", "utf16le").subarray(0, -1)), /cut short/);
  await assert.rejects(read(`${"a.".repeat(200)}a,b\n1,2\n`), /nests more than 180 levels/);
  assert.equal(await open("PK\x03\x04\x14\0\0\0"), undefined);
});

test("a file of one column is not split, and quotes between tabs may be text", async () => {
  assert.deepEqual(valuesOf(await read("v\n1,5\n2,25\n")), [double(1.5), double(2.25)]);
  assert.deepEqual(valuesOf(await read('k\tv\n1\t"Hi" she said\n2\tb\n')), ['"Hi" she said', "b"]);
});
