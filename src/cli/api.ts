/** A client of the HTTP API. */
import type { Assessment } from "../job/assessment.js";
import type { Task } from "../job/identity.js";
import { Problem, Refusal } from "../job/problem.js";
import type { Job } from "../job/schema.js";
import type { Listing, Reject, Status } from "../job/status.js";

const ROUTE_OF = {
  copy: "migrations",
  verify: "verifications",
  repair: "repairs",
  mirror: "repairs?deleteExtras=true",
};

export class Api {
  constructor(private readonly url: string) {}

  start(task: Task, job: Job): Promise<Status> {
    return this.call("POST", ROUTE_OF[task], JSON.stringify(job));
  }

  assess(job: Job): Promise<Assessment> {
    return this.call("POST", "plans", JSON.stringify(job));
  }

  plan(id: string): Promise<Assessment> {
    return this.call("GET", `migrations/${id}/plan`);
  }

  status(id: string): Promise<Status> {
    return this.call("GET", `migrations/${id}`);
  }

  list(): Promise<Status[]> {
    return this.call("GET", "migrations");
  }

  control(id: string, action: "pause" | "resume" | "cancel" | "retry"): Promise<Status> {
    return this.call("POST", `migrations/${id}/${action}`);
  }

  rejects(id: string): Promise<Listing<Reject>> {
    return this.call("GET", `migrations/${id}/rejects`);
  }

  private async call<T>(method: string, path: string, body?: string): Promise<T> {
    const headers = { "content-type": "application/json" };
    const response = await fetch(`${this.url}/api/${path}`, { method, body, headers });
    if (response.ok) return (await response.json()) as T;
    const { code = "host_error", detail } = (await response.json()) as { code?: string; detail: string };
    // The app has waited a while for the server already, and did nothing that asking again would repeat.
    if (code === "throttled") return this.call(method, path, body);
    throw response.status < 500 ? new Refusal(code, detail) : new Problem(code, detail);
  }
}
