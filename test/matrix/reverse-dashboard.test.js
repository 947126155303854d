// The way back in the dashboard, from the cutover to the rollback.

import assert from "node:assert/strict";
import { test } from "node:test";
import { onlineSteps } from "../online/world.js";
import { assertSameDocuments } from "../support/data.js";
import { until } from "../support/product.js";
import { useWorld } from "../support/world.js";
import { button, pressAndAnswer, shows, title, useTabs } from "../web/browser.js";

const world = onlineSteps(useWorld({ source: { replicaSet: true }, target: { replicaSet: true } }));
const [open] = useTabs(1);

test("an online job is cut over with a reverse job, which shows a write to the old source and is rolled back", async (t) => {
  await until(() => world.app, "the app");
  const { from, to, job } = world.fresh();
  await from.collection("c").insertOne({ _id: "first" });
  const id = await world.syncing(job());
  const page = await open(t, world.app.url, `#/jobs/${id}`);
  assert.match(await pressAndAnswer(button(page, "Cut over and reverse"), "Cut over and reverse"), /roll back/);
  await page.getByRole("link", { name: `${id}-reverse` }).click();
  await shows(page.getByText(/^Ready for rollback/));
  assert.deepEqual(await page.locator(".heading button").allInnerTexts(), [
    "Roll back",
    "Pause",
    "Cancel",
    "Printable report",
    "Report",
  ]);

  await to.collection("c").insertOne({ _id: "new" });
  await until(() => from.collection("c").findOne({ _id: "new" }), "the change");
  await from.collection("c").insertOne({ _id: "stray" });
  await shows(page.getByText("Something else writes to the old source"));
  assert.match(await pressAndAnswer(button(page, "Roll back"), "Keep syncing"), /old source stays there/);
  await pressAndAnswer(button(page, "Undo and roll back"), "Undo and roll back");
  await shows(title(page, "Rolled back: every change arrived"));
  await assertSameDocuments(to.collection("c"), from.collection("c"));
});
