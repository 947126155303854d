// The job form in Chromium: files, incremental SQL, types, the queries of single collections, and accepted losses.

import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { assertFitsWidth, button, card, PHONE, pressAndAnswer, shows, title } from "../web/browser.js";
import { fill, plannedJob, useForm } from "../web/form.js";

const { world, postgres, folder, open } = await useForm();

test("a file is copied with the types that the form declares", async (t) => {
  const { name, to } = world.fresh();
  writeFileSync(join(folder, "people.csv"), "email,born,a:b\nann@example.org,03/04/2026 10:30,1.10\n");
  const page = await open(t, "#/new");
  await fill(page, { "Source connection": "FILES", "Target connection": "TARGET", Path: "people.csv" });
  await fill(page, { "Target database": name, "Document id": "{email}", Types: "born" });
  await button(page, "Show the plan").click();
  assert.match(await page.getByRole("alert").innerText(), /born/);
  await fill(page, { Types: "born: date(dd/MM/yyyy HH:mm)\n\n a:b = decimal" });
  await plannedJob(page);
  await button(page, "Start the job").click();
  await shows(title(page, "Every document arrived"));
  const ann = await to.collection("people").findOne({ _id: "ann@example.org" });
  assert.deepEqual([ann.born, String(ann["a:b"])], [new Date("2026-04-03T10:30Z"), "1.10"]);
});

test("an incremental load takes a mode that it allows, and its watermark shows on the job and the schedule", async (t) => {
  const { name } = world.fresh();
  await postgres.query("create table stock as select n as id, n + 700 as version from generate_series(1, 3) n");
  const page = await open(t, "#/new");
  await fill(page, { "Source connection": "SQL", "Target connection": "TARGET", Query: "select * from stock" });
  await fill(page, { "Watermark column": "version", "Full run": "daily", Types: "version: long", "Job id": "stock" });
  await fill(page, { "Target database": name, "Target collection": "stock", "Document id": "{id}" });
  await fill(page, { Schedule: "0 3 29 2 *" });
  const { source, mode } = await plannedJob(page);
  assert.deepEqual(
    [source.incremental, source.types, mode],
    [{ column: "version", fullEvery: "@daily" }, { version: "long" }, "append"],
  );
  await pressAndAnswer(button(page, "Start now and schedule"), "Replace");
  await shows(page.getByText("The watermark is 703."));
  await page.getByRole("link", { name: "Schedules" }).click();
  await shows(card(page, "stock").getByText("703"));
});

test("a collection's own pipeline applies to it alone, beside the job's filter, and losses can be accepted", async (t) => {
  const { name, from, to } = world.fresh();
  await from.collection("customers").insertMany([1, 2].map((_id) => ({ _id, email: "a@example.org" })));
  await from.collection("products").insertMany([{ _id: 1 }, { _id: 2 }]);
  const page = await open(t, "#/new", { viewport: PHONE });
  await fill(page, { "Source connection": "SOURCE", Database: name, "Target connection": "TARGET" });
  for (const collection of ["customers", "products"]) {
    await fill(page, { "Give a collection its own filter or pipeline": collection });
    await fill(page, { [`Pipeline of ${collection}`]: '[{ "$set": { "email": "hidden" } }]' });
  }
  await assertFitsWidth(page);
  await button(page, "Remove the query of products").click();
  await fill(page, { Filter: '{ "_id": 1 }', "If the target cannot keep something": "yes" });
  await fill(page, { "Accepted losses": ` index:${name}.products.a_1 \n\noption:${name}.products.collation` });
  const { strict, accept } = await plannedJob(page);
  assert.deepEqual([strict, accept], [true, [`index:${name}.products.a_1`, `option:${name}.products.collation`]]);
  await button(page, "Start the job").click();
  await shows(title(page, "Every document arrived"));
  assert.deepEqual(await to.collection("customers").find().toArray(), [{ _id: 1, email: "hidden" }]);
  assert.deepEqual(await to.collection("products").find().toArray(), [{ _id: 1 }]);
});
