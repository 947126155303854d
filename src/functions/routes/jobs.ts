/** The routes for jobs. No reply holds Durable's own management URLs, because they contain the system key. */
import type { HttpResponseInit } from "@azure/functions";
import { Refusal } from "../../model/errors.js";
import { parseLimitChanges } from "../../model/input/limit-changes.js";
import { dryRunCutover, dryRunRollback } from "../../service/dry-run.js";
import { changeLimits } from "../../service/limits.js";
import {
  allStatuses,
  assessmentOf,
  currentStatus,
  listFindings,
  recordOfRun,
  statusOf,
} from "../../service/queries.js";
import { cancel, cutover, pause, resume, retry, rollback } from "../../service/requests.js";
import { startOptionsIn } from "../../service/restart.js";
import { submitCopy } from "../../service/schedules/submit.js";
import { submit } from "../../service/submit.js";
import type { JobRecord } from "../../state/jobs.js";
import { jsonRoute, locationOf, type RouteContext, readBody, readJob, route } from "./route.js";

acceptedRoute("startMigration", "migrations", async ({ request, orchestrations }) =>
  submitCopy(await readJob(request), orchestrations, isForced(request), startOptionsIn(request.query)),
);
acceptedRoute("startVerification", "verifications", async ({ request, orchestrations }) =>
  submit(await readJob(request), "verify", orchestrations),
);
acceptedRoute("startRepair", "repairs", async ({ request, orchestrations }) =>
  submit(await readJob(request), request.query.get("deleteExtras") === "true" ? "mirror" : "repair", orchestrations),
);

for (const [verb, control] of Object.entries({ pause, resume, cancel })) {
  acceptedRoute(`${verb}Migration`, `migrations/{id}/${verb}`, ({ id, orchestrations, request }) =>
    control(id, orchestrations, isForced(request)),
  );
}
route("cutoverMigration", "POST", "migrations/{id}/cutover", async (context) => {
  const { id, orchestrations, request } = context;
  if (isDryRun(request)) return { jsonBody: await dryRunCutover(id, orchestrations, asksForReverse(request)) };
  return accepted(context, await cutover(id, orchestrations, isForced(request), asksForReverse(request)));
});
route("rollbackMigration", "POST", "migrations/{id}/rollback", async (context) => {
  const { id, orchestrations, request } = context;
  if (isDryRun(request)) return { jsonBody: await dryRunRollback(id, orchestrations) };
  return accepted(context, await rollback(id, orchestrations, isForced(request)));
});
acceptedRoute("retryMigration", "migrations/{id}/retry", ({ id, orchestrations }) => retry(id, orchestrations));

jsonRoute("listMigrations", "GET", "migrations", ({ orchestrations }) => allStatuses(orchestrations));
jsonRoute("getMigration", "GET", "migrations/{id}", async (context) => {
  const status = await currentStatus(context.id, context.orchestrations, runIn(context));
  if (context.request.query.get("job") !== "true") return status;
  return { ...status, job: (await recordOfRun(context.id, runIn(context))).job };
});
jsonRoute("changeLimits", "PATCH", "migrations/{id}", async ({ id, request, orchestrations }) => {
  await changeLimits(id, parseLimitChanges(await readBody(request)));
  return currentStatus(id, orchestrations);
});
jsonRoute("getPlan", "GET", "migrations/{id}/plan", async (context) =>
  assessmentOf(await recordOfRun(context.id, runIn(context))),
);
jsonRoute("listRejects", "GET", "migrations/{id}/rejects", (context) => findings(context, "rejects"));
jsonRoute("listDifferences", "GET", "migrations/{id}/differences", (context) => findings(context, "differences"));

function runIn({ request }: RouteContext): string | undefined {
  return request.query.get("run") ?? undefined;
}

async function findings(context: RouteContext, kind: "rejects" | "differences"): ReturnType<typeof listFindings> {
  const record = await recordOfRun(context.id, runIn(context));
  return listFindings(record, kind, context.request.query.get("next") ?? undefined);
}

/** A mistyped dry run must not become a real cutover. */
function isDryRun({ query }: RouteContext["request"]): boolean {
  const given = [...query].filter(([name]) => /^dry[-_]?run$/i.test(name));
  if (given.some(([name, value]) => name !== "dryRun" || (value !== "true" && value !== "false"))) {
    throw new Refusal("invalid_request", "For a dry run, write ?dryRun=true. Nothing was cut over.");
  }
  return given.some(([, value]) => value === "true");
}

/** A mistyped value must not cut over without the way back. */
function asksForReverse(request: RouteContext["request"]): boolean {
  const value = request.query.get("reverse") ?? "false";
  if (value === "true" || value === "false") return value === "true";
  throw new Refusal("invalid_request", 'The parameter "reverse" must be "true" or "false".');
}

function isForced(request: RouteContext["request"]): boolean {
  return request.query.get("force") === "true";
}

/** A route that starts or stops a job, and replies 202 Accepted with the job's status. */
function acceptedRoute(name: string, path: string, act: (context: RouteContext) => Promise<JobRecord>): void {
  route(name, "POST", path, async (context) => accepted(context, await act(context)));
}

async function accepted({ request }: RouteContext, record: JobRecord): Promise<HttpResponseInit> {
  return { status: 202, headers: locationOf(request, `migrations/${record.id}`), jsonBody: await statusOf(record) };
}
