// Notifications, the log, metrics, earlier runs and removal, on one app.

import assert from "node:assert/strict";
import { join } from "node:path";
import { after, describe, test } from "node:test";
import { bodyOf } from "../../dist/telemetry/message.js";
import { assertSameDocuments } from "../support/data.js";
import { cosmoferry, startApp, until } from "../support/product.js";
import { blobsIn, everythingStored } from "../support/state.js";
import { startServer } from "../support/world.js";
import { jobOn, rejectSome, startHook, TOKEN } from "./hook.js";

const [server, hook] = await Promise.all([startServer({ replicaSet: true }), startHook()]);
const app = await startApp({ HERE: server.productUri, HOOK: hook.url });
after(async () => {
  await app.stop();
  hook.stop();
  await server.stop();
});

const command = (...args) => cosmoferry(args, { cwd: app.cwd });
const remove = (id) => app.request("DELETE", `migrations/${id}`);
const metrics = async () => (await fetch(`${app.url}/api/metrics`)).text();
const metric = async (sample) => Number((await metrics()).split(`\ncosmoferry_${sample} `)[1]?.split("\n")[0]);

async function loggedStates(id, count) {
  const states = () =>
    (app.output.stderr.match(/^\{"event":"state".*\n/gm) ?? []).map(JSON.parse).filter(({ job }) => job === id);
  return until(() => states().length >= count && states(), `${count} lines of ${id}`);
}

describe("on call", { concurrency: true }, () => {
  test("an online job posts once when it is ready and once when it succeeds, and logs each state once", async () => {
    await app.start(await jobOn(server, "live", { online: true }));
    assert.equal((await hook.received("live"))[0].status.sync.ready, true);
    assert.equal(await metric('job_ready{id="live"}'), 1);
    assert.equal(await metric('job_lag_seconds{id="live"}'), 0);
    assert.match((await remove("live")).body.detail, /it is running/);
    await app.post("migrations/live/cutover");
    const posts = await hook.received("live", 2);
    assert.deepEqual(
      posts.map(({ event, text }) => [event, text]),
      [
        ["ready", "Cosmoferry job live is ready for cutover."],
        ["succeeded", "Cosmoferry job live succeeded with 10 documents."],
      ],
    );
    assert.equal(posts[1].attachments[0].content.body[0].inlines[0].text, posts[1].text);
    assert.deepEqual(
      (await loggedStates("live", 4)).map(({ from, state }) => `${from} ${state}`),
      ["null running", "running syncing", "syncing running", "running succeeded"],
    );
  });

  test("a webhook that redirects is not followed, shows in the status, and is tried until it accepts", async () => {
    hook.answers.set("moved", (response) => response.writeHead(307, { location: "/elsewhere" }).end(hook.url));
    await rejectSome(server, "moved");
    await app.start(await jobOn(server, "moved"));
    const warningOf = async () => (await app.get("migrations/moved")).warnings.find((w) => w.code === "notify_failed");
    assert.match((await until(warningOf, "the warning")).message, /HOOK .*"incomplete".* HTTP 307/);
    assert.equal((await app.get("migrations/moved")).state, "incomplete");
    assert.equal(await metric('notifications_failing{id="moved"}'), 1);
    assert.equal(await metric('job_documents_rejected{id="moved"}'), 2);
    hook.answers.delete("moved");
    await until(async () => !(await warningOf()), "the delivery");
    assert.match(hook.postsOf("moved").at(-1).text, /incomplete: 2 rejected/);
    assert.deepEqual([...new Set(hook.posts.map(({ path }) => path))], [`/services/${TOKEN}`]);
  });

  test("a cancel keeps why the job failed, and so does a later run", async () => {
    await rejectSome(server, "broken");
    const notify = { connection: "HOOK", on: ["failed"] };
    const job = await jobOn(server, "broken", { maxRejects: 0, mode: "append", notify });
    const { error } = await app.run(job);
    await app.post("migrations/broken/cancel");
    const cancelled = await app.settled("broken");
    assert.deepEqual([cancelled.state, cancelled.earlierError.message], ["cancelled", error.message]);

    await server.db("broken_copy").dropDatabase();
    assert.equal((await app.run({ ...job, verify: "count" })).earlierError, undefined);
    const runs = await app.get("migrations/broken/runs");
    assert.deepEqual(
      runs.map(({ attempts }) => attempts.map((one) => [one.state, one.error?.code])),
      [
        [["succeeded", undefined]],
        [
          ["failed", error.code],
          ["cancelled", undefined],
        ],
      ],
    );
    assert.ok((await command("runs", "broken")).stdout.includes(error.message));
    assert.deepEqual(
      (await hook.received("broken")).map(({ event, status }) => [event, status.error.code]),
      [["failed", error.code]],
    );
  });

  test("a schedule's refused run is posted and logged as text, and its last success stays in the metrics", async () => {
    const job = await jobOn(server, "yearly", { mode: "overwrite", schedule: "@yearly" });
    const name = "<!channel> [a](b) & c";
    await server.db("yearly").collection("c").rename(name);
    job.source.collection = name;
    await app.post("schedules", job);
    const lastSuccess = 'schedule_last_success_timestamp_seconds{id="yearly"}';
    assert.equal(await metric(lastSuccess), 0);
    await app.post("schedules/yearly/run");
    const { finishedAt } = await app.settled("yearly");

    await server.db("yearly").collection(name).rename("c");
    assert.equal((await app.post("schedules/yearly/run")).status, 422);
    const { event, text, status } = (await hook.received("yearly", 2))[1];
    assert.deepEqual([event, status.error.refused], ["failed", true]);
    assert.ok(text.includes("&lt;!channel&gt; [a] (b) &amp; c"), text);
    assert.deepEqual((await loggedStates("yearly", 3))[2].error, status.error);
    assert.equal(await metric(lastSuccess), Date.parse(finishedAt) / 1000);
    assert.equal(await metric('schedule_last_run_failed{id="yearly"}'), 1);
    assert.match((await remove("yearly")).body.detail, /its schedule needs/);
  });

  test("a job is refused if its webhook is missing or is no URL", async () => {
    const job = await jobOn(server, "unsent");
    for (const [connection, code] of [
      ["NOWHERE", "unknown_connection"],
      ["HERE", "invalid_connection"],
      [hook.url, "invalid_job"],
    ]) {
      const { body } = await app.post("migrations", { ...job, notify: { connection } });
      assert.equal(body.code, code);
      assert.ok(!body.detail.includes(TOKEN));
    }
    assert.doesNotMatch(JSON.stringify(await app.get("connections")), /127\.0\.0\.1/);
  });

  test("a job that is sent while it is being removed is either kept whole or run anew", async () => {
    const job = await jobOn(server, "raced", { mode: "overwrite", notify: undefined });
    await app.run(job);
    const [removal] = await Promise.all([remove("raced"), app.start(job)]);
    assert.equal((await app.settled("raced")).state, "succeeded");
    assert.equal((await app.get("migrations/raced/runs")).length, removal.status === 200 ? 1 : 2);
  });
});

test("Slack gets no card, which it would read as an attachment of its own", () => {
  const body = bodyOf("a", { event: "ready", text: "*a*", status: {} }, new URL("https://hooks.slack.com/services/x"));
  assert.deepEqual([body.text, body.mrkdwn, body.attachments], ["*a*", false, undefined]);
});

test("prune deletes all the state of old jobs and no data, and the webhook's URL was never stored or logged", async () => {
  assert.deepEqual(await app.get("health"), { status: "ok" });
  for (const query of ["olderThan=30", "olderThan=0s&dryrun=true"]) {
    assert.equal((await app.request("DELETE", `migrations?${query}`)).status, 400);
  }
  assert.deepEqual((await app.request("DELETE", "migrations?olderThan=30d")).body.removed, []);
  const rehearsed = (await app.request("DELETE", "migrations?olderThan=0s&dryRun=true")).body;
  const { removed, kept } = (await command("prune", "--older-than", "0s", "--json")).json;
  assert.deepEqual([removed, kept.map(({ id }) => id)], [["broken", "live", "moved", "raced"], ["yearly"]]);
  assert.deepEqual(rehearsed, { dryRun: true, removed, kept });

  await app.request("DELETE", "schedules/yearly");
  assert.equal((await remove("yearly")).status, 200);
  assert.equal((await remove("yearly")).status, 404);
  await assertSameDocuments(server.db("live").collection("c"), server.db("live_copy").collection("c"));
  const { stderr } = await app.stop();
  const state = join(app.cwd, ".cosmoferry");
  assert.ok(!(stderr + (await everythingStored(state))).includes(TOKEN.slice(-16)));
  assert.deepEqual(Object.keys(await blobsIn(state)), []);
});
