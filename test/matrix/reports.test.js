// The reports of an assessment, a plan and a run, read in Chromium, and the dashboard's page that assesses a source.

import assert from "node:assert/strict";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { pathToFileURL } from "node:url";
import { gzipSync } from "node:zlib";
import { BSON } from "mongodb";
import { newPace, recordThrottle } from "../../dist/model/pace.js";
import { runReport } from "../../dist/model/reports/run.js";
import { openShop, SECRET } from "../assess/shop.js";
import { useCosmos } from "../support/cosmos.js";
import { fill } from "../support/data.js";
import { connectionSettings, cosmoferry, scratchFolder, startApp } from "../support/product.js";
import { startServer } from "../support/world.js";
import { assertFitsWidth, button, field, HOSTILE, PHONE, title, useTabs } from "../web/browser.js";

const world = useCosmos();
const [open] = useTabs(1);

const folder = () => ({
  cwd: scratchFolder(),
  env: connectionSettings({ SOURCE: world.source.uri, TARGET: world.connections.COSMOS }),
});
const reportOf = async (id, query = "", app = world.app) =>
  (await fetch(`${app.url}/api/migrations/${id}/report${query}`)).text();

/** Opens a report, checks that it is only text and styles, and returns its text. */
async function read(tab, html) {
  const page = await tab.context().browser().newPage();
  await page.setContent(html);
  assert.equal(await page.locator("script, img, link, iframe, [src], [href]").count(), 0);
  assert.equal(await page.locator("body > :first-child h1").count(), 1);
  const text = await page.locator("body").innerText();
  await page.close();
  return text;
}

async function downloaded(page, name) {
  const [download] = await Promise.all([page.waitForEvent("download"), button(page, name).click()]);
  return readFileSync(await download.path(), "utf8");
}

test("assess and plan save reports that open with the verdict, and replace only a report", async (t) => {
  const { name, from } = await openShop(world);
  await from.collection("orders").createIndex({ status: "text" }, { name: HOSTILE });
  const [tab, options] = [await open(t, world.app.url), folder()];
  const file = join(options.cwd, "r.html");
  const flags = [
    "--database",
    name,
    "--profiler",
    "--shard-key",
    "orders=customerId",
    "--for",
    "ru,autoscale,documentdb",
  ];
  const assessed = await cosmoferry(["assess", "SOURCE", ...flags, "--report", "r.html", "--json"], options);
  assert.equal(assessed.code, 0, assessed.stderr);
  const text = await read(tab, readFileSync(file, "utf8"));
  assert.match(text, /^Assessment of db\d+\s+Recommended: /);
  for (const part of [HOSTILE, assessed.json.recommendation.reason, "Fixed by the job", "sharded by customerId"]) {
    assert.ok(text.includes(part), part);
  }
  assert.doesNotMatch(text, new RegExp(`${SECRET}|mongodb://`));

  const { jobFile } = assessed.json;
  const planned = await cosmoferry(["plan", jobFile, "--profiler", "--report", "r.html"], options);
  assert.equal(planned.code, 0, planned.stderr);
  assert.match(await read(tab, readFileSync(file, "utf8")), /The job can run, with reservations[\s\S]*would fail/);
  for (const [path, message] of [
    [jobFile, /is not a report/],
    ["none/r.html", /folder that exists/],
  ]) {
    const { code, stderr } = await cosmoferry(["plan", jobFile, "--report", path], options);
    assert.equal(code, 2);
    assert.match(stderr, message);
  }
  assert.ok(JSON.parse(readFileSync(join(options.cwd, jobFile), "utf8")).source);
});

test("a run's report has its times, throttling, rejects and accepted losses, and stays small", async (t) => {
  const { name, from, job } = world.fresh();
  await from.createCollection("log", { capped: true, size: 4096 });
  const notes = Array.from({ length: 150 }, (_, n) => ({ _id: `${HOSTILE}${n}`, ...(n >= 60 && { key: n }) }));
  await from.collection("notes").insertMany(notes.map((note) => ({ ...note, text: "x".repeat(2000) })));
  await world.standIn.configure({ throttling: true });
  const target = { collections: { notes: { shardKey: "key" } } };
  const id = await world.app.start(job({ id: "run", target, accept: [`option:${name}.log.capped`] }));
  await world.app.post(`migrations/${id}/pause`);
  const paused = await world.app.settled(id);
  const tab = await open(t, world.app.url);
  assert.equal(paused.steps.at(-1).finishedAt, null);
  assert.match(await read(tab, await reportOf(id)), /Paused before its end/);

  await world.app.post(`migrations/${id}/resume`);
  const status = await world.app.settled(id);
  const { steps, pace } = status;
  assert.deepEqual(
    steps.map((step) => step.name),
    ["plan", "prepare", "copy", "index", "verify", "census", "finish"],
  );
  assert.deepEqual(
    [...steps.map((step) => step.startedAt), status.finishedAt],
    [paused.startedAt, ...steps.map((step) => step.finishedAt)],
  );
  assert.equal(typeof pace.throttledSeconds, "number");

  const options = { cwd: scratchFolder() };
  const saved = await cosmoferry(["report", id, "--url", world.app.url], options);
  assert.equal(saved.code, 0, saved.stderr);
  const text = await read(tab, readFileSync(join(options.cwd, "run-report.html"), "utf8"));
  assert.match(text, /Incomplete: [\s\S]*The job rejected 60 documents[\s\S]*These are 50 of 60\./);
  assert.match(text, new RegExp(`option:${name}.log.capped\\s+Accepted`));
  assert.match(text, /Step times[\s\S]*Copying[\s\S]*2 attempts[\s\S]*Time throttled\s+[\d.]+ s/);
  assert.ok(text.includes("<img src=x"));
  assert.equal((await cosmoferry(["report", "nothing", "--url", world.app.url], options)).code, 2);
  assert.equal(JSON.parse(await reportOf(id, "?run=none")).code, "job_not_found");

  const many = (item) => Array.from({ length: 1000 }, () => item);
  const html = runReport({
    status: {
      ...status,
      steps: undefined,
      collections: many(status.collections[0]),
      warnings: many(status.warnings[0]),
    },
    ...{ source: "A", target: "B", differences: [], acceptedRejects: [], madeAt: status.finishedAt },
    rejects: many({ namespace: "a.b", id: "i".repeat(10_000), reason: "r".repeat(10_000) }),
  });
  assert.ok(html.length < 200_000, `${html.length}`);
  assert.match(html, /kept no times of its steps[\s\S]*These are 50 of 1,000\./);
});

test("an online job's report has the downtime once it is cut over", async (t) => {
  const server = await startServer({ replicaSet: true });
  const app = await startApp({ LIVE: server.uri, COSMOS: world.connections.COSMOS });
  t.after(() => app.stop().then(() => server.stop()));
  await fill(server.db("live").collection("c"), 5);
  const source = { connection: "LIVE", database: "live" };
  const id = await app.start({ source, target: { connection: "COSMOS" }, online: true });
  await app.when(id, ({ state }) => state === "syncing");
  assert.match(await reportOf(id, "", app), /not yet cut over[\s\S]*no downtime to report/);
  const askedAt = Date.now();
  await app.post(`migrations/${id}/cutover`);
  const { finishedAt } = await app.settled(id);
  const [, minutes = 0, seconds] = /Its cutover took (?:(\d+) min )?([\d.]+) s/.exec(await reportOf(id, "", app));
  const downtime = minutes * 60 + Number(seconds);
  assert.ok(downtime >= 1 && downtime <= (Date.parse(finishedAt) - askedAt) / 1000 + 0.5, `${downtime}`);
});

test("the dashboard assesses a source from a log, starts the job, and saves both reports", async (t) => {
  const { name, from, to } = await openShop(world);
  await from.command({ profile: 0, slowms: -1 });
  await from.collection("orders").find({ customerId: SECRET }).sort({ total: 1 }).toArray();
  await from.command({ profile: 0, slowms: 100 });
  const { log } = await world.source.db("admin").command({ getLog: "global" });
  const buffer = gzipSync(`${'"filler"\n'.repeat(500_000)}${log.join("\n")}`);
  const page = await open(t, world.app.url, "#/assess", { viewport: PHONE });
  await field(page, "Source connection").selectOption("SOURCE");
  await field(page, "Database").fill(name);
  await field(page, "Log file").setInputFiles({ name: "mongod.log.gz", mimeType: "application/gzip", buffer });
  await assertFitsWidth(page);
  await button(page, "Assess").click();
  await page.getByText("only its end was read").waitFor();
  await assertFitsWidth(page);
  assert.match(await downloaded(page, "Printable report"), /<h1>Recommended: /);

  await field(page, "Kind of target").selectOption("ru");
  await field(page, "Target connection").selectOption("COSMOS");
  await button(page, "Show the plan").click();
  await button(page, "Start the job").click();
  await page.waitForURL(/#\/jobs\//);
  const { state, id } = await world.app.settled(page.url().split("/").at(-1));
  assert.equal(state, "succeeded");
  for (const sort of [{ total: 1 }, { createdAt: -1 }]) {
    assert.equal(
      (
        await to
          .collection("orders")
          .find({ customerId: `${SECRET}7` })
          .sort(sort)
          .toArray()
      ).length,
      8,
    );
  }
  await title(page, id).waitFor();
  assert.match(await downloaded(page, "Printable report"), /<h1>Succeeded/);
});

test("a dump and a data file are assessed, and the dump's job runs", async () => {
  const options = folder();
  const dump = join(options.cwd, "dump");
  mkdirSync(join(dump, "dumped"), { recursive: true });
  writeFileSync(join(dump, "dumped/c.bson"), Buffer.concat([1, 2].map((_id) => BSON.serialize({ _id, a: "x" }))));
  const indexes = [{ v: 2, key: { a: "text" }, name: "words" }];
  writeFileSync(join(dump, "dumped/c.metadata.json"), JSON.stringify({ indexes }));
  const series = { type: "timeseries", options: { timeseries: { timeField: "at" } }, indexes: [] };
  writeFileSync(join(dump, "dumped/readings.metadata.json"), JSON.stringify(series));
  writeFileSync(join(dump, "dumped/system.buckets.readings.bson"), "");
  const { code, stderr, json } = await cosmoferry(["assess", "./dump", "--for", "ru", "--json"], options);
  assert.equal(code, 0, stderr);
  assert.deepEqual([json.source.documents, json.targets[0].breaks.definitions], [2, 1]);
  assert.deepEqual(json.targets[0].job.source.exclude, ["dumped.readings"]);
  assert.match(JSON.stringify(json.warnings), /dumped.readings was not assessed, and the job leaves it out/);
  const env = { ...options.env, ...connectionSettings({ [json.source.connection]: pathToFileURL(dump).href }) };
  const ran = await cosmoferry(["run", json.jobFile, "--json"], { ...options, env });
  assert.equal(ran.json.documents?.copied, 2, ran.stdout);

  writeFileSync(join(options.cwd, "people.csv"), "name,age\nAda,36\n");
  const unnamed = await cosmoferry(["assess", "people.csv"], options);
  assert.match(unnamed.stderr, /does not say which database.*\(--database\)/);
  const named = await cosmoferry(["assess", "people.csv", "--database", "crm", "--json"], options);
  assert.equal(named.json.collections[0].namespace, "crm.people", named.stderr);
});

test("batches that are throttled together count their time once, across a checkpoint too", () => {
  const before = newPace();
  recordThrottle(before, 1000, 1300);
  const pace = JSON.parse(JSON.stringify(before));
  recordThrottle(pace, 1100, 1400);
  recordThrottle(pace, 1200, 1250);
  recordThrottle(pace, 5000, 5050);
  assert.deepEqual([pace.throttled, pace.throttling.ms], [4, 450]);
});
