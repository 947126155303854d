// Notifications across a kill and from a single command, and what removing a job must refuse or finish.

import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, describe, test } from "node:test";
import pg from "pg";
import { jobOn, rejectSome, startHook } from "../on-call/hook.js";
import { startStandIn } from "../stand-in/index.js";
import { startPostgres } from "../support/postgres.js";
import { connectionSettings, launch, scratchFolder, startApp, until } from "../support/product.js";
import { blobsIn, blobsOnDisk, withBlobs } from "../support/state.js";
import { startServer } from "../support/world.js";
import { button, pressAndAnswer, shows, useTabs } from "../web/browser.js";

const [server, hook, sql] = await Promise.all([startServer({ replicaSet: true }), startHook(), startPostgres()]);
const cosmos = await startStandIn({ backendUri: server.uri, throttling: false });
const connections = { HERE: server.productUri, HOOK: hook.url, SQL: sql.uri, COSMOS: cosmos.uri };
const app = await startApp(connections);
const [open] = useTabs(1);
after(async () => {
  await app.stop();
  hook.stop();
  await cosmos.stop();
  await Promise.all([server.stop(), sql.stop()]);
});

/** A folder with the job's file, and commands in it. */
function folderFor(job, settings) {
  const cwd = scratchFolder();
  writeFileSync(join(cwd, "job.json"), JSON.stringify(job));
  const start = (...args) => launch(args, { cwd, env: { ...connectionSettings(connections), ...settings } });
  return { cwd, state: join(cwd, ".cosmoferry"), start, run: (...args) => start(...args).ended };
}

async function kill({ child, ended }) {
  child.kill("SIGKILL");
  await ended;
}

const refusalOf = async (id) => (await app.request("DELETE", `migrations/${id}`)).body.detail;

describe("on call", { concurrency: 3 }, () => {
  test("a command that is killed while it posts leaves the notification to the next", async () => {
    const { start, run } = folderFor(await jobOn(server, "killed"));
    hook.answers.set("killed", () => {});
    const first = start("run", "job.json");
    await hook.received("killed");
    await kill(first);
    hook.answers.delete("killed");
    const sent = hook.postsOf("killed").length;
    await run("list");
    await run("list");
    assert.deepEqual(
      hook.postsOf("killed").map(({ event }) => event),
      Array(sent + 1).fill("succeeded"),
    );
  });

  test("a silent webhook times out, and the command warns and still succeeds", async () => {
    const { run, cwd } = folderFor(await jobOn(server, "silent"), { COSMOFERRY_NOTIFY_SECONDS: "0.2" });
    hook.answers.set("silent", () => {});
    const { code, stderr } = await run("run", "job.json");
    assert.equal(code, 0);
    assert.match(stderr, /Warning: Job silent: The webhook HOOK .* did not answer within 0\.2 s/);
    hook.answers.delete("silent");
    const served = await startApp(connections, { cwd });
    await until(() => served.output.stderr.includes('"result":"delivered"'), "the delivery");
    await served.stop();
  });

  test("a command posts that its job is ready, and serve that the job was lost", async () => {
    const { start, cwd } = folderFor(await jobOn(server, "lost", { online: true }));
    const first = start("run", "job.json");
    await hook.received("lost");
    await kill(first);
    const served = await startApp(connections, { cwd });
    const failed = await until(() => hook.postsOf("lost").find(({ event }) => event === "failed"), "the failure");
    assert.deepEqual(
      [hook.posts.find(({ id }) => id === "lost").event, failed.status.error.code],
      ["ready", "interrupted"],
    );
    const [{ attempts }] = await served.get("migrations/lost/runs");
    assert.equal(attempts[0].error.code, "interrupted");
    await served.stop();
  });

  test("a killed job is not removed until its boost is restored", async () => {
    const job = await jobOn(server, "boosted", { boostRuPerSecond: 2000, maxDocumentsPerSecond: 1, notify: undefined });
    await server
      .db("boosted")
      .collection("c")
      .insertMany(Array.from({ length: 2000 }, () => ({})));
    const { start, run, state } = folderFor({ ...job, target: { ...job.target, connection: "COSMOS" } });
    const first = start("run", "job.json");
    await until(() => first.output.stderr.includes("Starting job"), "the start");
    await until(async () => (await blobsOnDisk(state, "jobs/"))[0]?.step === "copy", "the copy");
    await kill(first);
    // A job counts as starting for some seconds if the kill came just after its start.
    await until(
      async () => /yet to restore the throughput/.test((await run("remove", "boosted")).stderr),
      "the refusal",
    );
    await run("cancel", "boosted");
    assert.equal((await run("remove", "boosted")).code, 0);
    assert.deepEqual(await blobsIn(state), {});
  });

  test("a removal that crashed is finished by the next job under its id", async () => {
    const { run, state } = folderFor(await jobOn(server, "half", { mode: "overwrite", notify: undefined }));
    await run("run", "job.json");
    const record = JSON.parse((await blobsIn(state))["jobs/half.json"]);
    const tombstone = { ...record, format: 2, removedRuns: [record.run] };
    await withBlobs(state, (store) => store.put("jobs/half.json", Buffer.from(JSON.stringify(tombstone))));
    assert.deepEqual((await run("list", "--json")).json, []);
    assert.equal((await run("run", "job.json")).code, 0);
    assert.ok(!Object.keys(await blobsIn(state)).some((name) => name.includes(record.run)));
  });

  test("a reverse job keeps the job that started it, and inherits its webhook", async () => {
    await app.start(await jobOn(server, "forth", { online: true }));
    await hook.received("forth");
    await app.post("migrations/forth/cutover?reverse=true");
    await app.settled("forth");
    assert.match((await hook.received("forth-reverse"))[0].text, /ready for a rollback/);
    assert.match(await refusalOf("forth"), /its reverse job needs it/);
    await app.post("migrations/forth/rollback");
    await app.settled("forth-reverse");
    assert.equal(await refusalOf("forth"), undefined);
  });

  test("an incremental load gives up its watermark only by force", async () => {
    const client = new pg.Client(sql.uri);
    await client.connect();
    await client.query("CREATE TABLE rows AS SELECT n, n AS version FROM generate_series(1, 5) n");
    await client.end();
    const source = { connection: "SQL", table: "rows", incremental: { column: "version" } };
    const target = { connection: "HERE", database: "marked", collection: "rows", id: "{n}" };
    assert.equal((await app.run({ id: "marked", source, target, mode: "append" })).state, "succeeded");
    assert.match(await refusalOf("marked"), /watermark/);
    assert.equal(await refusalOf("marked?force=true"), undefined);
  });

  test("a stopped job still learns that a removed job wrote to its target", async () => {
    await rejectSome(server, "earlier");
    const job = await jobOn(server, "earlier", { maxRejects: 0, mode: "append", notify: undefined });
    assert.equal((await app.run(job)).state, "failed");
    await app.run({ ...job, id: "later", maxRejects: 5 });
    assert.equal(await refusalOf("later"), undefined);
    const { warnings } = await app.run({ ...job, maxRejects: 5 });
    assert.match(warnings.find(({ code }) => code === "started_again").message, /written by another job/);
  });

  test("the dashboard shows step times and why a cancelled job had failed, and removes it", async (t) => {
    await rejectSome(server, "shown");
    const { error } = await app.run(await jobOn(server, "shown", { maxRejects: 0, notify: undefined }));
    await app.post("migrations/shown/cancel");
    await app.settled("shown");
    const page = await open(t, app.url, "#/jobs/shown");
    await shows(page.getByRole("region", { name: "Runs and attempts" }).getByText(error.message));
    await shows(page.getByText("It had failed before it was stopped"));
    await shows(page.getByRole("region", { name: "Step times" }).getByText("Copying"));
    await pressAndAnswer(button(page, "Remove"), "Remove the job");
    await until(async () => (await app.get("migrations/shown")).code === "job_not_found", "the removal");
  });
});
