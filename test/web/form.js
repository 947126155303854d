// Servers, a browser and helpers for the tests of the job form.

import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after } from "node:test";
import { pathToFileURL } from "node:url";
import { startPostgres } from "../support/postgres.js";
import { startRedis } from "../support/redis.js";
import { useWorld } from "../support/world.js";
import { button, field, useTabs } from "./browser.js";

export async function useForm() {
  const [postgres, redis] = await Promise.all([startPostgres(), startRedis()]);
  const folder = mkdtempSync(join(tmpdir(), "cosmoferry-form-"));
  after(async () => {
    await Promise.all([postgres.stop(), redis.stop()]);
    rmSync(folder, { recursive: true });
  });
  const world = useWorld({
    connections: () => ({ SQL: postgres.uri, CACHE: redis.uri, FILES: pathToFileURL(folder).href }),
  });
  const [open] = useTabs(1);
  return { world, postgres, redis, folder, open: (t, address, options) => open(t, world.app.url, address, options) };
}

/** Sets fields by their labels, in order. */
export async function fill(page, values) {
  for (const [label, value] of Object.entries(values)) {
    const input = field(page, label);
    await ((await input.evaluate(({ tagName }) => tagName)) === "SELECT"
      ? input.selectOption(value)
      : input.fill(value));
  }
}

/** Shows the plan, and returns the job that it is for. */
export async function plannedJob(page) {
  await button(page, "Show the plan").click();
  return JSON.parse(await page.locator("pre").textContent());
}
