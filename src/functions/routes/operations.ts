/** The routes for whoever runs the app: a job's runs, removing jobs, metrics and health. */
import type { HttpRequest } from "@azure/functions";
import { Refusal } from "../../model/errors.js";
import { checkHealth, metrics } from "../../service/health.js";
import { pruneJobs, removeJob } from "../../service/removal.js";
import { listRuns } from "../../service/runs.js";
import { METRICS_TYPE } from "../../telemetry/metrics.js";
import { jsonRoute, route } from "./route.js";

const UNIT_SECONDS: Record<string, number> = { s: 1, m: 60, h: 3600, d: 86_400, w: 604_800 };

jsonRoute("listRuns", "GET", "migrations/{id}/runs", ({ id, orchestrations }) => listRuns(id, orchestrations));

jsonRoute("removeMigration", "DELETE", "migrations/{id}", ({ id, orchestrations, request }) => {
  refuseOtherParameters(request, ["force"]);
  return removeJob(id, orchestrations, isTrue(request, "force"));
});

jsonRoute("pruneMigrations", "DELETE", "migrations", ({ orchestrations, request }) => {
  refuseOtherParameters(request, ["olderThan", "dryRun"]);
  const before = Date.now() - 1000 * secondsIn(request.query.get("olderThan") ?? "");
  return pruneJobs(before, isTrue(request, "dryRun"), orchestrations);
});

route("getMetrics", "GET", "metrics", async ({ orchestrations }) => ({
  headers: { "content-type": METRICS_TYPE },
  body: await metrics(orchestrations),
}));

jsonRoute("getHealth", "GET", "health", ({ orchestrations }) => checkHealth(orchestrations));

function secondsIn(age: string): number {
  const [, count, unit = ""] = /^(\d+(?:\.\d+)?)([smhdw])$/.exec(age) ?? [];
  const seconds = UNIT_SECONDS[unit];
  if (seconds) return Number(count) * seconds;
  const message =
    "The age (--older-than, or ?olderThan=) must be a number and a unit, such as 30d. The units are s, m (minutes), h, d and w. Nothing was removed.";
  throw new Refusal("invalid_request", message);
}

/** A mistyped dry run, or a `run` that was meant to narrow the request, must not remove anything. `code` is Azure's key. */
function refuseOtherParameters({ query }: HttpRequest, known: string[]): void {
  if ([...query.keys()].every((name) => name === "code" || known.includes(name))) return;
  throw new Refusal("invalid_request", `This route takes only ${known.join(" and ")}. Nothing was removed.`);
}

function isTrue({ query }: HttpRequest, name: string): boolean {
  const value = query.get(name) ?? "false";
  if (value === "true" || value === "false") return value === "true";
  throw new Refusal("invalid_request", `${name} must be "true" or "false". Nothing was removed.`);
}
