/** What every API route shares: the function key, the Durable client, and errors as problem details. */
import { app, type HttpMethod, type HttpRequest, type HttpResponseInit } from "@azure/functions";
import * as df from "durable-functions";
import type { Orchestrations } from "../../engine/activity/messages.js";
import { Refusal } from "../../model/errors.js";
import { parseJob } from "../../model/input/parse.js";
import type { Job } from "../../model/schema.js";
import { checkNotify } from "../../telemetry/webhook.js";
import { withAlarms } from "../alarms.js";
import { log, logIfUnexpected } from "../log.js";
import { problemOf } from "./problems.js";

export interface RouteContext {
  request: HttpRequest;
  orchestrations: Orchestrations;
  /** The path's `{id}`, where it has one. */
  id: string;
}

export function route(
  name: string,
  method: HttpMethod,
  path: string,
  handle: (context: RouteContext) => Promise<HttpResponseInit>,
): void {
  app.http(name, {
    methods: [method],
    route: path,
    authLevel: "function",
    extraInputs: [df.input.durableClient()],
    handler: async (request, context) => {
      try {
        return await handle({ request, orchestrations: withAlarms(context), id: request.params.id ?? "" });
      } catch (error) {
        logIfUnexpected(context, request.params.id, error);
        const problem = problemOf(error);
        if (problem.status >= 500) log(context, "error", { event: "request", job: request.params.id, problem });
        const headers = { "content-type": "application/problem+json" };
        return { status: problem.status, headers, body: JSON.stringify(problem) };
      }
    },
  });
}

/** A route that replies 200, with the result of `handle` as JSON. */
export function jsonRoute(
  name: string,
  method: HttpMethod,
  path: string,
  handle: (context: RouteContext) => object | Promise<object>,
): void {
  route(name, method, path, async (context) => ({ jsonBody: await handle(context) }));
}

export async function readJob(request: HttpRequest): Promise<Job> {
  const job = parseJob(await readBody(request));
  checkNotify(job);
  return job;
}

/**
 * Azure's host passes a body on only if the request gives its length. `enableHttpStream` would let a chunked one through,
 * but with it the library drops a route parameter that is a number, and never answers if a handler throws.
 */
export async function readBody(request: HttpRequest): Promise<Uint8Array> {
  const body = new Uint8Array(await request.arrayBuffer());
  if (body.length === 0 && request.headers.has("transfer-encoding")) {
    throw new Refusal(
      "length_required",
      "The request came with Transfer-Encoding: chunked, and no body reached the app. Azure Functions drops a body that is sent that way. Send the job with a Content-Length header: give your HTTP client a string or bytes, and not a stream.",
    );
  }
  return body;
}

/** A `Location` header for another route of this app. */
export function locationOf(request: HttpRequest, path: string): { location: string } {
  return { location: new URL(`/api/${path}`, request.url).href };
}
