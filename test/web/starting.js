// The form, the plan and schedules.

import assert from "node:assert/strict";
import { test } from "node:test";
import { Long } from "mongodb";
import { assertSameDocuments } from "../support/data.js";
import { until } from "../support/product.js";
import {
  assertFitsWidth,
  badge,
  button,
  card,
  field,
  HOSTILE,
  PHONE,
  pressAndAnswer,
  shows,
  title,
} from "./browser.js";

export const SECRET = "s3cret-word";

export async function formFor(page, database) {
  await field(page, "Source connection").selectOption("SOURCE");
  await field(page, "Database").selectOption(database);
  await field(page, "Target connection").selectOption("TARGET");
  return page;
}

export function starting(world, open, { postgres, redis }) {
  test("connections are listed by name and engine, and what cannot be listed is refused without its secret", async () => {
    assert.deepEqual(await world.app.get("connections"), [
      { name: "BROKEN", engine: null },
      { name: "CACHE", engine: "redis" },
      { name: "COSMOS", engine: "mongodb" },
      { name: "COSMOS_SOURCE", engine: "mongodb" },
      { name: "SOURCE", engine: "mongodb" },
      { name: "SQL", engine: "postgresql" },
      { name: "TARGET", engine: "mongodb" },
    ]);
    for (const [path, code, detail] of [
      ["SOURCES/databases", "unknown_connection", /CONNECTION_SOURCES/],
      ["SQL/databases", "invalid_request", /Only MongoDB/],
      ["BROKEN/databases", "invalid_connection", /must start with mongodb/],
      [`${encodeURIComponent(`mongodb://a:${SECRET}@127.0.0.1`)}/databases`, "invalid_request", /goes by a name/],
      ["SOURCE/databases/a.b/collections", "invalid_request", /database's name/],
    ]) {
      const problem = await world.app.get(`connections/${path}`);
      assert.equal(problem.code, code);
      assert.match(problem.detail, detail);
      assert.ok(!problem.detail.includes(SECRET));
    }
  });

  test("the page's policy stops inline script and markup", async (t) => {
    const { headers } = await fetch(`${world.app.url}/api/dashboard`);
    assert.match(headers.get("content-security-policy"), /^default-src 'none'; script-src 'self'; style-src 'self';/);
    const page = await open(t, world.app.url);
    page.removeAllListeners("console");
    await assert.rejects(
      page.evaluate((markup) => document.body.insertAdjacentHTML("beforeend", markup), HOSTILE),
      /TrustedHTML/,
    );
  });

  test("the form lists odd names as they are, writes nothing before the plan is accepted, and copies what was ticked", async (t) => {
    const database = "<i>a&b#c?%41+é";
    const [from, to] = [world.source.db(database), world.target.db(database)];
    const big = (last) => ({ _id: last, n: Long.fromString(`900719925474099${last}`) });
    for (const name of [HOSTILE, "  two  spaces ", "unticked"])
      await from.collection(name).insertMany([big(2), big(3)]);
    await from.createCollection("view", { viewOn: "unticked" });

    const page = await formFor(await open(t, world.app.url, "#/new", { viewport: PHONE }), database);
    await field(page, "Job id").fill("odd");
    await page.getByRole("checkbox", { name: HOSTILE }).check();
    await page.getByRole("checkbox", { name: "two spaces" }).check();
    assert.deepEqual(await page.locator(".tick .name").allInnerTexts(), [
      "  two  spaces ",
      HOSTILE,
      "unticked",
      "view",
    ]);
    assert.doesNotMatch(await field(page, "Database").innerText(), /admin|local/);
    await field(page, "Filter").fill('{ "n": 9007199254740993 }');
    await assertFitsWidth(page);

    await page.getByText("Pace", { exact: true }).click();
    await field(page, "Use at most, in RU/s").fill("1,00");
    await button(page, "Show the plan").click();
    assert.match(await page.getByRole("alert").innerText(), /“Use at most, in RU\/s” must be/);
    await field(page, "Use at most, in RU/s").fill("");
    await button(page, "Show the plan").click();
    await card(page, "Collections").getByText(`${database}.${HOSTILE}`).waitFor();
    await assertFitsWidth(page);
    assert.deepEqual(
      [(await world.app.get("migrations/odd")).code, await to.listCollections().toArray()],
      ["job_not_found", []],
    );

    await button(page, "Start the job").click();
    await shows(title(page, "Every document arrived"));
    assert.equal((await to.listCollections().toArray()).length, 2);
    await assertSameDocuments(from.collection(HOSTILE), to.collection(HOSTILE), { _id: 3 });
  });

  test("a target with data is refused in the plan, an overwrite asks first, and its schedule can be run, paused and removed", async (t) => {
    const { name, from, to } = world.fresh();
    await from.collection("rates").insertOne({ _id: "new" });
    await to.collection("rates").insertOne({ _id: "old" });
    const held = () => to.collection("rates").distinct("_id");

    const page = await formFor(await open(t, world.app.url, "#/new"), name);
    await field(page, "Job id").fill("rates");
    await button(page, "Show the plan").click();
    assert.match(await page.getByRole("alert").innerText(), /would be refused/);
    assert.ok(await button(page, "Start the job").isDisabled());

    await button(page, "Change").click();
    await page.getByRole("radio", { name: "Overwrite" }).check();
    await field(page, "Schedule").fill("0 3 29 2 *");
    await field(page, "Time zone").fill("Asia/Tokyo");
    await button(page, "Show the plan").click();
    const start = button(page, "Start now and schedule");
    assert.match(await pressAndAnswer(start, "Go back"), new RegExp(`Overwrite data in TARGET.*${name}\\.rates`, "s"));
    assert.deepEqual([await held(), (await world.app.get("migrations/rates")).code], [["old"], "job_not_found"]);
    await pressAndAnswer(start, "Overwrite");
    await shows(title(page, "Every document arrived"));
    assert.deepEqual(await held(), ["new"]);

    await page.getByRole("link", { name: "Schedules" }).click();
    const schedule = card(page, "rates");
    await schedule.getByText("Asia/Tokyo").waitFor();
    await from.collection("rates").insertOne({ _id: "newer" });
    await pressAndAnswer(button(schedule, "Run now"), "Overwrite");
    await shows(schedule.getByText("2 runs, the latest succeeded"));
    assert.deepEqual(await held(), ["new", "newer"]);
    await button(schedule, "Pause").click();
    await until(async () => (await world.app.get("schedules/rates")).state === "paused", "the pause");
    await pressAndAnswer(button(schedule, "Remove"), "Remove");
    await title(page, "No schedules yet").waitFor();
    assert.deepEqual(await world.app.get("schedules"), []);
  });

  test("an overwrite that reads nothing is refused until the form allows it, and other modes leave the choice out", async (t) => {
    const { name, from, to } = world.fresh();
    await from.collection("c").insertOne({ _id: "new" });
    await to.collection("c").insertOne({ _id: "old" });
    const page = await formFor(await open(t, world.app.url, "#/new"), name);
    const choice = field(page, "If nothing is read");
    const plannedSource = async () => {
      await button(page, "Show the plan").click();
      return JSON.parse(await page.locator("pre").textContent()).source;
    };
    await field(page, "Filter").fill('{ "_id": "absent" }');
    await page.getByRole("radio", { name: "Overwrite" }).check();
    assert.equal((await plannedSource()).allowEmpty, undefined);
    assert.match(await page.getByRole("alert").innerText(), /filter selects none/);
    await page.getByText('choose under "If nothing is read"').waitFor();

    await button(page, "Change").click();
    await choice.selectOption("no");
    assert.equal((await plannedSource()).allowEmpty, false);

    await button(page, "Change").click();
    await choice.selectOption("yes");
    await page.getByRole("radio", { name: "Append" }).check();
    assert.equal(await choice.count(), 0);
    assert.equal((await plannedSource()).allowEmpty, undefined);

    await button(page, "Change").click();
    await page.getByRole("radio", { name: "Overwrite" }).check();
    assert.equal((await plannedSource()).allowEmpty, true);
    await pressAndAnswer(button(page, "Start the job"), "Overwrite");
    await shows(badge(page, "Succeeded"));
    assert.equal(await to.collection("c").countDocuments(), 0);
  });

  test("the form makes SQL jobs for both targets, and leaves out the fields of a target that was changed", async (t) => {
    await postgres.query("create table people as select n as id, 'person ' || n as name from generate_series(1, 3) n");
    const page = await open(t, world.app.url, "#/new");
    const fill = async (values) => {
      for (const [label, value] of Object.entries(values)) await field(page, label).fill(value);
    };
    await field(page, "Source connection").selectOption("SQL");
    await field(page, "Target connection").selectOption("TARGET");
    assert.equal(await page.getByRole("radio", { name: "Stays in use" }).count(), 0);
    await fill({ Query: "select *\nfrom people", "Split on column": "id", "Document id": "p{id}" });
    await fill({ "Target database": "crm", "Target collection": "persons" });
    await button(page, "Show the plan").click();
    await card(page, "Collections").getByText("crm.persons").waitFor();
    assert.deepEqual(JSON.parse(await page.locator("pre").textContent()), {
      source: { connection: "SQL", query: "select *\nfrom people" },
      target: { connection: "TARGET", database: "crm", collection: "persons", id: "p{id}" },
      partitioning: { key: "id" },
      mode: "create",
      verify: "full",
    });

    await button(page, "Change").click();
    await page.getByRole("radio", { name: "A whole table" }).check();
    await field(page, "Target connection").selectOption("CACHE");
    await field(page, "Stored as").selectOption("string");
    await fill({ Table: "people", Key: "name:{id}", Value: "{name}", "Seconds until a key expires": "900" });
    await button(page, "Show the plan").click();
    await button(page, "Start the job").click();
    await shows(title(page, "Every document arrived"));
    assert.deepEqual(await redis.client.mget("name:1", "name:3"), ["person 1", "person 3"]);
    assert.ok((await redis.client.ttl("name:1")) > 0);
  });
}
