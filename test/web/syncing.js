// An online job, from the form to its cutover.

import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { keepWriting } from "../online/world.js";
import { assertSameDocuments } from "../support/data.js";
import { assertFitsWidth, badge, button, card, field, PHONE, pressAndAnswer, shows, title } from "./browser.js";
import { formFor } from "./starting.js";

export function syncing(world, open) {
  test("an online job's rejects are reloaded when they change, and a stale status is not shown as ready", async (t) => {
    const { from, to, job } = world.fresh();
    const source = from.collection("c");
    await source.insertMany([
      { _id: "first", fit: false },
      { _id: "second", fit: true },
    ]);
    await to.createCollection("c", { validator: { fit: true } });
    const id = await world.syncing(job({ verify: "none" }));
    t.after(() => world.app.post(`migrations/${id}/cancel`));
    const page = await open(t, world.app.url, `#/jobs/${id}`);
    await shows(card(page, "Rejects").getByText('"first"'));
    await shows(page.getByText(/^Not ready for cutover yet: some documents are rejected/));
    await button(page, "Dry run").click();
    await shows(card(page, "Rehearsal").getByText("incomplete"));
    assert.match(await card(page, "Rehearsal").innerText(), /Expected downtime.*1 document.*stays quiet/s);

    // In one transaction, so that the number of rejects never changes.
    await world.source.client.withSession((session) =>
      session.withTransaction(() => source.updateMany({}, [{ $set: { fit: { $not: "$fit" } } }], { session })),
    );
    await shows(card(page, "Rejects").getByText('"second"'));
    assert.doesNotMatch(await card(page, "Rejects").innerText(), /"first"/);

    await source.updateMany({}, { $set: { fit: true } });
    await shows(page.getByText(/^Ready for cutover/));
    await page.route(`**/api/migrations/${id}`, () => undefined);
    await page.getByText(/^Not ready for cutover yet: the target is not known to have caught up/).waitFor();
  });

  test("an online job shows its lag, can be paused, and is cut over only once its writer has stopped", async (t) => {
    const { name, from, to } = world.fresh();
    const orders = from.collection("orders");
    await orders.insertOne({ _id: "first" });
    const page = await formFor(await open(t, world.app.url, "#/new", { viewport: PHONE }), name);
    await field(page, "Job id").fill("online");
    // An online job cannot have a schedule, so one that was typed must not be sent.
    await field(page, "Schedule").fill("0 * * * *");
    await page.getByRole("radio", { name: "Stays in use" }).check();
    await button(page, "Show the plan").click();
    await button(page, "Start the job").click();
    await shows(page.getByText(/^Ready for cutover/));
    const steps = await page.locator(".steps li").allTextContents();
    assert.deepEqual(steps, ["Plan", "Prepare", "Copy", "Index", "Sync", "Finish"]);
    assert.match(await page.title(), /^Syncing, (under 1|\d+) s behind · online/);
    assert.match(await pressAndAnswer(button(page, "Cancel"), "Keep it"), /no longer follows the source/);
    assert.match(await pressAndAnswer(button(page, "Cut over"), "Keep syncing"), /Stop everything that writes/);
    assert.equal((await world.app.get("migrations/online")).request, null);

    const stopWriting = keepWriting((n) => orders.insertOne({ _id: n }).then(() => sleep(200)));
    t.after(stopWriting);
    await pressAndAnswer(button(page, "Cut over"), "Cut over");
    await shows(page.getByText("The cutover was called off"));
    await stopWriting();
    await shows(page.getByRole("img", { name: /^Changes per second, at most [1-9]/ }));
    assert.ok(await page.locator(".chart.lag .line[d^=M]").count());
    await assertFitsWidth(page);

    await button(page, "Pause").click();
    await shows(title(page, "Paused while syncing"));
    const paused = await world.app.get("migrations/online");
    await orders.insertOne({ _id: "while paused" });
    await to.collection("orders").insertOne({ _id: "the application's" });
    const question = await pressAndAnswer(button(page, "Resume"), "Keep them");
    assert.match(question, /other than this job has written to db\d+\.orders.*leave the job stopped\.\s+Keep/s);
    await shows(page.getByText("Resume did not go through"));
    assert.equal((await world.app.get("migrations/online")).state, "paused");
    await pressAndAnswer(button(page, "Resume"), "Undo them and go on");
    await pressAndAnswer(button(page, "Cut over"), "Cut over");
    await badge(page, "Cutting over").waitFor();
    await shows(title(page, "Cut over: every change arrived"));
    await assertSameDocuments(orders, to.collection("orders"));

    // A real status with its lag edited, since falling hours behind would take hours.
    const json = {
      ...paused,
      state: "syncing",
      sync: { ...paused.sync, lagSeconds: 5400, windowSeconds: 7200 },
      warnings: [{ code: "oplog_window", message: "Enlarge the oplog." }],
    };
    await page.route("**/api/migrations/online", (route) => route.fulfill({ json }));
    await shows(title(page, "Syncing, 1 h 30 min behind"));
    assert.match(await page.locator(".notice").innerText(), /nearing the oplog's window\s+Enlarge the oplog/);
    assert.match(await card(page, "Progress").innerText(), /Not ready for cutover.*Oplog window\s+2 h/s);
    Object.assign(json, { state: "failed", error: { code: "history_lost", message: "It moved on." } });
    await shows(page.getByText("Resume compares both ends"));
    assert.deepEqual(await page.locator(".heading button").allInnerTexts(), [
      "Resume",
      "Cancel",
      "Printable report",
      "Report",
    ]);
  });
}
