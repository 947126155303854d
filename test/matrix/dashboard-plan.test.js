// The dashboard in Chromium: the plan says what Start does, nothing typed is lost, and the lists can be understood.

import assert from "node:assert/strict";
import { test } from "node:test";
import { Binary, UUID } from "mongodb";
import { holdInserts } from "../support/hold.js";
import { until } from "../support/product.js";
import { assertFitsWidth, button, card, field, PHONE, pressAndAnswer, shows, title } from "../web/browser.js";
import { fill, plannedJob, useForm } from "../web/form.js";

const { world, postgres, redis, open } = await useForm();
const NEVER = "0 3 29 2 *";
const toCache = (query, key, rest) => ({
  source: { connection: "SQL", query },
  target: { connection: "CACHE", key },
  ...rest,
});
const planOf = async (job, query = "") => (await world.app.post(`plans${query}`, job)).body;
const messagesOf = ({ warnings }, code) => warnings.filter((one) => one.code === code).map(({ message }) => message);

test("the plan of a stopped overwrite says that it resumes, and a new run can be planned instead", async (t) => {
  const { from, to, job } = world.fresh();
  const ids = [1, 2, 3, 4, 5, 6, 7, 8];
  await from.collection("c").insertMany(ids.map((_id) => ({ _id })));
  await to.collection("c").insertOne({ _id: "old" });
  const overwrite = job({ id: "stopped", mode: "overwrite", maxBatchSize: 1 });
  const gate = await holdInserts(t, world.target, to.collection("c"));
  await world.app.start(overwrite);
  await gate.reached();
  await world.app.post("migrations/stopped/cancel");
  await gate.open();
  await world.app.when("stopped", (now) => now.state === "cancelled");
  await to.collection("c").insertOne({ _id: "stray" });

  const page = await open(t, "#/jobs/stopped");
  await button(page, "Edit").click();
  assert.equal((await plannedJob(page)).maxBatchSize, 1);
  assert.match(await card(page, "Warnings").innerText(), /was cancelled, and sending it resumes that run/);
  assert.doesNotMatch(await card(page, "Collections").innerText(), /Emptied first/);
  const [warnings, start] = await Promise.all(
    [card(page, "Warnings"), button(page, "Resume the earlier run")].map((one) => one.boundingBox()),
  );
  assert.ok(warnings.y < start.y);
  await button(page, "Plan a new run instead").click();
  await page.getByText("Emptied first").waitFor();
  await pressAndAnswer(button(page, "Start the job"), "Overwrite");
  await shows(title(page, "Every document arrived"));
  assert.deepEqual(await to.collection("c").distinct("_id"), ids);
  assert.equal((await world.app.post("migrations?restart=yes", overwrite)).status, 400);
});

test("the plan finds a key that names no field, repeats or is NULL", async (t) => {
  const { name, from } = world.fresh();
  await from.collection("users").insertOne({ username: "ann" });
  const page = await open(t, "#/new");
  await fill(page, { "Source connection": "SOURCE", Database: name, "Target connection": "CACHE" });
  await page.getByRole("checkbox", { name: "users" }).check();
  await fill(page, { Key: "user:{user_name}" });
  await button(page, "Show the plan").click();
  assert.match(await page.getByRole("alert").innerText(), /“Key” names the field "user_name".*Did you mean "username"/);
  assert.equal(await field(page, "Key").getAttribute("aria-invalid"), "true");

  const plan = await planOf(toCache("select nullif(n % 3, 0) as k from generate_series(1, 9) n", "k:{k}"));
  const [unfit, repeated] = messagesOf(plan, "rejects_expected");
  assert.match(unfit, /^3 of the 9 rows .* "k" is NULL/);
  assert.match(repeated, /^4 of the 9 rows .* same key/);
});

test("a schedule is planned as it will run, and its query can be edited", async (t) => {
  await postgres.query("create table towns as select n as id from generate_series(1, 3) n");
  const job = toCache("select * from towns", "town:{id}", { mode: "overwrite", schedule: NEVER });
  const { id } = await world.app.run(job);
  await world.app.post(`schedules/${id}/pause`);
  const again = await planOf(job);
  assert.deepEqual(again.start, { id, action: "refresh", canRestart: false });
  assert.deepEqual(messagesOf(again, "keys_left_alone"), []);
  const other = await planOf({ ...job, id: "other", mode: "ignore", target: { ...job.target, ttlSeconds: 60 } });
  for (const code of ["schedule_overlaps", "never_refreshed", "keys_expire_early"])
    assert.equal(messagesOf(other, code).length, 1, code);
  assert.equal((await planOf({ ...job, id, mode: "append" })).refusals[0].code, "id_in_use");

  await redis.client.set("town:foreign", "x");
  const page = await open(t, "#/schedules");
  await card(page, id).getByText("SQL select * from towns").waitFor();
  await button(card(page, id), "Edit").click();
  await fill(page, { Query: "select * from towns where id < 3", Schedule: "12h", "Time zone": "new york" });
  await fill(page, { "Seconds until a key expires": "1d 1h" });
  const edited = await plannedJob(page);
  assert.deepEqual(
    [edited.schedule, edited.target.ttlSeconds],
    [{ cron: "0 */12 * * *", timeZone: "America/New_York" }, 90_000],
  );
  assert.match(await card(page, "Schedule").innerText(), /Replaces.*America\/New_York.*paused/s);
  assert.match(await pressAndAnswer(button(page, "Run now and update the schedule"), "Overwrite"), /Other keys stay/);
  await shows(title(page, "Every document arrived"));
  assert.deepEqual((await redis.client.keys("town:*")).sort(), ["town:1", "town:2", "town:foreign"]);
  const stored = await world.app.get(`schedules/${id}`);
  assert.deepEqual(
    [stored.job.source.query, stored.cron, stored.state],
    [edited.source.query, "0 */12 * * *", "paused"],
  );

  await page.getByRole("link", { name: "Schedules" }).click();
  await button(card(page, id), "Run now").click();
  await world.app.request("DELETE", `schedules/${id}`);
  await button(page.getByRole("dialog"), "Overwrite").click();
  await title(page, "No schedules yet").waitFor();
  await page.getByRole("alert").getByText("That did not go through").waitFor();
});

test("what is typed outlasts a failed listing, Enter, Back, a reload and another page, and is planned as it stands", async (t) => {
  const { name, from } = world.fresh();
  for (let n = 0; n < 13; n++) await from.createCollection(`c${n}`, { viewOn: "none" });
  const prepare = (page) => page.route("**/databases", (route) => route.abort(), { times: 1 });
  const page = await open(t, "#/new", { prepare });
  await fill(page, { "Source connection": "SOURCE", "Target connection": "TARGET" });
  await shows(page.locator("select#field-database", { hasText: name }));
  await fill(page, { Database: name, "Target database": "elsewhere", "Throughput in RU/s": "1,000" });
  const plans = [];
  let isEdited = false;
  await page.route("**/api/plans*", async (route) => {
    plans.push(route.request().postDataJSON().id);
    await until(() => isEdited, "the edit");
    await route.continue();
  });
  await page.getByRole("searchbox").fill("c12");
  await page.getByRole("searchbox").press("Enter");
  await page.getByRole("checkbox", { name: "c12" }).check();
  await fill(page, { "Job id": "early" });
  await button(page, "Show the plan").click();
  await until(() => plans.length > 0, "the first plan");
  await fill(page, { "Job id": "late" });
  isEdited = true;
  const job = JSON.parse(await page.locator("pre").textContent());
  assert.deepEqual([plans, job.id, job.target.throughput], [["early", "late"], "late", 1000]);

  await page.goBack();
  await field(page, "Job id").waitFor();
  await page.reload();
  await page.getByRole("link", { name: "Schedules" }).click();
  await page.getByRole("link", { name: "New job" }).click();
  assert.deepEqual(await plannedJob(page), job);
  await button(page, "Change").click();
  await fill(page, { "Source connection": "SQL" });
  assert.equal(await field(page, "Target database").inputValue(), "");
});

test("the list shows, searches and sorts by both ends, and a job shows readable ids and no useless repair", async (t) => {
  const { name, from, to, job } = world.fresh();
  await from.collection("c").insertOne({ _id: 1 });
  await world.app.run(job({ id: "z-extras" }));
  assert.equal((await world.app.run(job({ id: "a-skips", mode: "ignore" }))).state, "succeeded");
  const uuid = "0b0c9a52-7d0e-4d5e-9a55-0123456789ab";
  const ids = [new UUID(uuid), new Date("2026-01-02T03:04:05Z"), { n: 0 }, new Binary(Buffer.from([1, 255]))];
  await to.collection("c").insertMany(ids.map((_id) => ({ _id })));
  const { id } = (await world.app.post("repairs", job())).body;
  await world.app.when(id, ({ state }) => state === "incomplete");

  const page = await open(t, "#/", { viewport: PHONE });
  await page.getByRole("searchbox").fill(`TARGET ${name}`);
  const listed = () => page.locator("a.name").allInnerTexts();
  assert.deepEqual(await listed(), ["a-skips", id, "z-extras"]);
  assert.match(await page.locator("tbody tr").first().innerText(), new RegExp(`SOURCE ${name}.*Skipped`, "s"));
  await button(page, "Newest").click();
  assert.deepEqual(await listed(), [id, "a-skips", "z-extras"]);
  await assertFitsWidth(page);

  await page.getByRole("link", { name: id }).click();
  await card(page, "Differences").locator("code").first().waitFor();
  assert.deepEqual((await card(page, "Differences").locator("code").allInnerTexts()).sort(), [
    'HexData(0, "01ff")',
    'ISODate("2026-01-02T03:04:05.000Z")',
    `UUID("${uuid}")`,
    "{ n: 0 }",
  ]);
  await page.getByText("A repair deletes nothing").waitFor();
  assert.equal(await button(page, "Repair").count(), 0);

  // The app pages only after a thousand, so these pages are made up.
  await page.route("**/differences*", (route) => {
    const at = Number(new URL(route.request().url()).searchParams.get("next"));
    const items = Array.from({ length: 11 }, (_, n) => ({ namespace: "a.b", id: `page ${at}, ${n}`, kind: "extra" }));
    return route.fulfill({ json: { items, next: at < 2 ? String(at + 1) : null } });
  });
  await page.reload();
  await card(page, "Differences").getByRole("searchbox").fill("page 2, 7");
  await page.getByText('"page 2, 7"').waitFor();
});
