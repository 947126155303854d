/** The command line's client of the HTTP API, with retries for a deployed app. */
import { setTimeout as sleep } from "node:timers/promises";
import type { Assessment, SourceAssessment } from "../model/assessment.js";
import type { Check } from "../model/check.js";
import type { CutoverDryRun } from "../model/dry-run.js";
import { Problem, Refusal } from "../model/errors.js";
import type { Task } from "../model/identity.js";
import type { AdviceRequest, AssessmentRequest, PlanRequest } from "../model/input/assessment-request.js";
import type { CheckRequest } from "../model/input/check-request.js";
import type { LimitChanges } from "../model/rate-limits.js";
import { REPORT_MARK } from "../model/reports/page.js";
import type { Pruning, Removal, RunSummary } from "../model/runs.js";
import type { Schedule } from "../model/schedule.js";
import type { Job } from "../model/schema.js";
import type { Listing, Reject, Status } from "../model/status.js";
import { type ApiRequest, NoResponseError, notTheApp, sendRequest } from "./http.js";
import { printMessage } from "./terminal.js";

const ROUTE_OF = {
  copy: "migrations",
  verify: "verifications",
  repair: "repairs",
  mirror: "repairs?deleteExtras=true",
};

const FORCE_QUERY = "?force=true";

export const APP_UNREACHABLE = "app_unreachable";

export class Api {
  private hasResponded = false;

  /** A `remote` app may be cold or briefly unreachable, so each GET is retried for up to `retryForMs`. */
  constructor(
    readonly url: string,
    private readonly remote?: { key: string | undefined; retryForMs: number },
  ) {}

  start(task: Task, job: Job, force = false): Promise<Status> {
    return this.call("POST", ROUTE_OF[task] + (force && task === "copy" ? FORCE_QUERY : ""), "step", job);
  }

  /** Without `advice` the job is sent bare, which an app of an earlier release takes too. */
  assess(job: Job, advice: AdviceRequest = {}): Promise<Assessment> {
    return this.call("POST", "plans", "runnable", Object.keys(advice).length > 0 ? { job, ...advice } : job);
  }

  assessSource(request: AssessmentRequest): Promise<SourceAssessment> {
    return this.call("POST", "assessments", "targets", request);
  }

  check(request: CheckRequest, dryRun: boolean): Promise<Check> {
    return this.call("POST", `checks?dryRun=${dryRun}`, "results", request);
  }

  plan(id: string): Promise<Assessment> {
    return this.call("GET", `migrations/${id}/plan`, "runnable");
  }

  status(id: string): Promise<Status> {
    return this.call("GET", `migrations/${id}`, "step");
  }

  list(): Promise<Status[]> {
    return this.call("GET", "migrations", "length");
  }

  control(
    id: string,
    action: "pause" | "resume" | "cancel" | "retry" | "cutover" | "rollback",
    force = false,
  ): Promise<Status> {
    return this.call("POST", `migrations/${id}/${action}${force ? FORCE_QUERY : ""}`, "step");
  }

  /** An app of an earlier release would ignore the query and cut over, so its own description is checked first. */
  async dryRun(id: string, action: "cutover" | "rollback", reverse = false): Promise<CutoverDryRun> {
    const { components } = await this.call<{ components: { schemas: object } }>("GET", "openapi.json", "components");
    if (!("CutoverDryRun" in components.schemas)) {
      throw new Refusal(
        "invalid_request",
        `The app at ${this.url} is too old for a dry run. Deploy this release first.`,
      );
    }
    return this.call("POST", `migrations/${id}/${action}?dryRun=true${reverse ? "&reverse=true" : ""}`, "dryRun");
  }

  /** An app of an earlier release would cut over without the reverse job, so its own description is checked first. */
  async cutOverAndReverse(id: string, force = false): Promise<Status> {
    const { paths } = this.remote ? await this.call<{ paths?: object }>("GET", "openapi.json", "paths") : {};
    if (paths && !Object.keys(paths).some((path) => path.endsWith("/rollback"))) {
      const message = `The app at ${this.url} is too old for --reverse. Deploy this release first.`;
      throw new Refusal("invalid_request", message);
    }
    return this.call("POST", `migrations/${id}/cutover?reverse=true${force ? "&force=true" : ""}`, "step");
  }

  changeLimits(id: string, changes: LimitChanges): Promise<Status> {
    return this.call("PATCH", `migrations/${id}`, "step", changes);
  }

  rejects(id: string, next: string | null = null): Promise<Listing<Reject>> {
    return this.call("GET", `migrations/${id}/rejects${next ? `?next=${encodeURIComponent(next)}` : ""}`, "items");
  }

  async report(id: string, run?: string): Promise<string> {
    const path = `migrations/${id}/report${run === undefined ? "" : `?run=${encodeURIComponent(run)}`}`;
    const page = (await this.sendWithRetry({ method: "GET", path, isPage: true })) as string;
    if (!page.includes(REPORT_MARK)) throw notTheApp(this.url, "its reply is not a report");
    return page;
  }

  runs(id: string): Promise<RunSummary[]> {
    return this.call("GET", `migrations/${id}/runs`, "length");
  }

  remove(id: string, force = false): Promise<Removal> {
    return this.call("DELETE", `migrations/${id}${force ? FORCE_QUERY : ""}`, "removed");
  }

  prune(olderThan: string, dryRun = false): Promise<Pruning> {
    return this.call("DELETE", `migrations?olderThan=${encodeURIComponent(olderThan)}&dryRun=${dryRun}`, "kept");
  }

  schedules(): Promise<Schedule[]> {
    return this.call("GET", "schedules", "length");
  }

  schedule(id: string): Promise<Schedule> {
    return this.call("GET", `schedules/${id}`, "runs");
  }

  addSchedule(job: Job): Promise<Schedule> {
    return this.call("POST", "schedules", "runs", job);
  }

  controlSchedule(id: string, action: "pause" | "resume" | "run"): Promise<Schedule> {
    return this.call("POST", `schedules/${id}/${action}`, "runs");
  }

  removeSchedule(id: string): Promise<Schedule> {
    return this.call("DELETE", `schedules/${id}`, "runs");
  }

  /** The reply must have `field`, which shows that it came from Cosmoferry and not from another server. */
  private async call<T extends object>(
    method: ApiRequest["method"],
    path: string,
    field: keyof T,
    body?: Job | PlanRequest | AssessmentRequest | CheckRequest | LimitChanges,
  ): Promise<T> {
    if (method !== "GET" && this.remote && !this.hasResponded) await this.warmUp();
    const reply = (await this.sendWithRetry({ method, path, body: body && JSON.stringify(body) })) as T;
    if (!(field in reply)) throw notTheApp(this.url, "its reply has other fields");
    return reply;
  }

  /** Only a GET is safe to retry, so a cold app is first started with a GET of a job that cannot exist. */
  private async warmUp(): Promise<void> {
    await this.sendWithRetry({ method: "GET", path: "migrations/-" }).catch((error: unknown) => {
      if (!this.hasResponded) throw error;
    });
  }

  private async sendWithRetry(call: ApiRequest): Promise<unknown> {
    const deadline = Date.now() + (this.remote?.retryForMs ?? 0);
    for (let retries = 0; ; ) {
      try {
        const reply = await sendRequest(this.url, this.remote?.key, call);
        this.hasResponded = true;
        return reply;
      } catch (error) {
        const code = error instanceof Problem ? error.code : undefined;
        if (code === "job_not_found") this.hasResponded = true;
        // The app has already backed off and changed nothing, so any request can be retried at once.
        if (code === "throttled") continue;
        const isRetryable =
          error instanceof NoResponseError ? this.hasResponded || !error.isPermanent : code === "storage_unavailable";
        if (!isRetryable || call.method !== "GET" || Date.now() >= deadline) {
          throw error instanceof NoResponseError ? this.unreachable(call, error) : error;
        }
        if (retries === 0) printMessage(`${this.url} is not answering. It may be starting; waiting for it.`);
        await sleep(Math.min(250 * 2 ** retries++, 5000));
      }
    }
  }

  private unreachable({ method }: ApiRequest, { message }: NoResponseError): Problem {
    const failure = `${this.url} did not answer (${message}).`;
    if (method !== "GET") {
      return new Problem(
        APP_UNREACHABLE,
        `${failure} It may have acted on the request, so check before you send it again.`,
      );
    }
    if (this.hasResponded) {
      return new Problem(APP_UNREACHABLE, `${failure} That cancels no job: ask for its status when the app is back.`);
    }
    return new Refusal(APP_UNREACHABLE, `${failure} Check the address and the network, and that the app is running.`);
  }
}
