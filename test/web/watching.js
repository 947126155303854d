// The page of a running job.

import assert from "node:assert/strict";
import { test } from "node:test";
import { fill } from "../support/data.js";
import { holdInserts } from "../support/hold.js";
import { assertFitsWidth, badge, button, card, field, PHONE, pressAndAnswer, shows } from "./browser.js";

export function watching(world, open) {
  test("a running job shows its rates, keeps focus, selection and scroll, and can be controlled by keyboard", async (t) => {
    const { from, job, name } = world.fresh();
    // At 500 RU/s these take six minutes, the time limit of a test file, so the job cannot finish early.
    await fill(from.collection("orders"), 33_000, (_id) => ({ _id }));
    const id = await world.app.start(
      job({ id: "live", partitioning: { count: 12 }, target: { connection: "COSMOS", throughput: 500 } }),
    );
    const page = await open(t, world.app.url);
    await page.getByRole("link", { name: id }).press("Enter");
    await shows(page.getByText("left in this step"));
    await shows(page.locator(".chart.ru", { hasText: "of 500" }));
    await shows(page.locator(".ranges .begun[d^=M]"));
    assert.match(await page.title(), /^Copying \d+% · live/);
    assert.match(await card(page, "Collections").innerText(), /of 12 ranges.*of 33,000/s);
    assert.equal(await page.locator(".chart .line[d^=M]").count(), 3);

    await button(page, "Pause").focus();
    const state = () => page.evaluate(() => [document.activeElement.textContent, String(getSelection()), scrollY]);
    await page.evaluate(() => {
      getSelection().selectAllChildren(document.querySelector(".collections .name"));
      scrollTo(0, 200);
    });
    const counted = () => page.locator(".now p").first().innerText();
    await shows(page.locator(".now p.muted", { hasNotText: await counted() }));
    assert.deepEqual(await state(), ["Pause", `${name}.orders`, 200]);

    await page.keyboard.press("Enter");
    await shows(badge(page, "Paused"));
    assert.equal((await world.app.get(`migrations/${id}`)).state, "paused");
    await page.keyboard.press("Enter");
    await shows(badge(page, "Running"));

    // The safe answer has the focus.
    await button(page, "Cancel").press("Enter");
    await page.getByRole("dialog").waitFor();
    await page.keyboard.press("Enter");
    await page.getByRole("dialog").waitFor({ state: "hidden" });
    const kept = await world.app.get(`migrations/${id}`);
    assert.deepEqual([kept.state, kept.request], ["running", null]);
    await pressAndAnswer(button(page, "Cancel"), "Cancel the job");
    await shows(badge(page, "Cancelled"));
  });

  test("a job's limits are changed on its page, and a mistyped one is refused", async (t) => {
    const { from, to, job } = world.fresh();
    await fill(from.collection("c"), 10);
    const gate = await holdInserts(t, world.target, to.collection("c"), { after: 0 });
    const id = await world.app.start(job({ id: "limited", maxDocumentsPerSecond: 500 }));
    const page = await open(t, world.app.url, `#/jobs/${id}`, { viewport: PHONE });
    const limits = card(page, "Limits");
    await limits.getByText("500 documents/s").waitFor();
    await field(page, "Read at most, in MB/s").fill("1,5");
    await button(page, "Change limits").click();
    await limits.getByText("maxMBPerSecond must be a number").waitFor();
    await field(page, "Read at most, in MB/s").fill("1.5");
    await field(page, "Read at most, in documents/s").fill("");
    await page.keyboard.press("Enter");
    await limits.getByText("1.5 MB/s", { exact: true }).waitFor();
    await assertFitsWidth(page);
    assert.deepEqual((await world.app.get(`migrations/${id}`)).limits, { maxMBPerSecond: 1.5 });
    await gate.open();
    await world.app.settled(id);
  });

  test("what a job waits for is shown in the list and on its page, until the wait ends", async (t) => {
    const { from, to, job } = world.fresh();
    await fill(from.collection("c"), 10);
    const gate = await holdInserts(t, world.target, to.collection("c"), { after: 0 });
    const id = await world.app.start(job({ id: "held" }));
    const page = await open(t, world.app.url, "", { viewport: PHONE });
    await shows(page.getByRole("row", { name: id }).getByText(/^Waiting since .*\d.*: .*insert/));
    await assertFitsWidth(page);

    await page.getByRole("link", { name: id }).click();
    const notice = page.locator(".notice", { hasText: "Waiting since" });
    await shows(notice);
    const { waiting } = await world.app.get(`migrations/${id}`);
    const since = await page.evaluate(
      (time) => new Date(time).toLocaleTimeString([], { timeStyle: "medium" }),
      waiting.since,
    );
    assert.deepEqual(await notice.locator("strong, p").allTextContents(), [`Waiting since ${since}`, waiting.for]);
    await assertFitsWidth(page);

    await gate.open();
    await shows(badge(page, "Succeeded"));
    assert.equal(await notice.count(), 0);
  });
}
