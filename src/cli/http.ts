/** Sends one HTTP request to the app, and classifies the errors of the network and of Azure's front end. */
import { Problem, Refusal } from "../model/errors.js";

/** Azure's front end gives up on a request after 230 s. */
const WRITE_TIMEOUT_MS = 240_000;
const READ_TIMEOUT_MS = 60_000;
/** What Azure's front end answers while the app starts, restarts or is overloaded. */
const RETRYABLE_STATUSES = new Set([408, 429, 500, 502, 503, 504]);
/** Network errors that point to a wrong address or certificate. They are retried only if the app has responded before. */
const PERMANENT_ERRORS = /^(ECONNREFUSED|ENOTFOUND|bad port)$|CERT|SSL|TLS|SIGNATURE/;

export interface ApiRequest {
  method: "GET" | "POST" | "PATCH" | "DELETE";
  path: string;
  body?: string;
  /** The reply is an HTML page, which is returned as text. */
  isPage?: boolean;
}

/** The app did not answer, so whether it acted on the request is not known. */
export class NoResponseError extends Error {
  constructor(
    cause: string,
    readonly isPermanent = false,
  ) {
    super(cause);
  }
}

/** Returns the reply's JSON. Throws the app's own error, a `Refusal` or a `NoResponseError`. */
export async function sendRequest(
  url: string,
  key: string | undefined,
  { method, path, body, isPage }: ApiRequest,
): Promise<unknown> {
  let response: Response;
  let text: string;
  try {
    response = await fetch(`${url}/api/${path}`, {
      method,
      body,
      headers: { "content-type": "application/json", ...(key && { "x-functions-key": key }) },
      // Following a redirect would send the function key to another host.
      redirect: "manual",
      signal: AbortSignal.timeout(method === "GET" ? READ_TIMEOUT_MS : WRITE_TIMEOUT_MS),
    });
    text = await response.text();
  } catch (error) {
    const { name, cause } = error as { name: string; cause?: { code?: string; message?: string } };
    const code = name === "TimeoutError" ? "no reply in time" : (cause?.code ?? cause?.message ?? name);
    throw new NoResponseError(code, PERMANENT_ERRORS.test(code));
  }

  const { ok, status } = response;
  if (ok && isPage) return text;
  const json = parseObject(text);
  if (ok && json) return json;
  if (json && response.headers.get("content-type")?.startsWith("application/problem+json") && "detail" in json) {
    const [code, detail] = ["code" in json ? json.code : "host_error", json.detail].map((value) =>
      key ? String(value).replaceAll(key, "***") : String(value),
    ) as [string, string];
    if (status !== 401) throw status < 500 ? new Refusal(code, detail) : new Problem(code, detail);
  }
  // The body is not the app's, and could hold anything, so it is never shown.
  throw RETRYABLE_STATUSES.has(status)
    ? new NoResponseError(`HTTP ${status}`)
    : refusalForStatus(url, status, key !== undefined);
}

export function notTheApp(url: string, evidence: string): Refusal {
  const message = `${url} does not answer as Cosmoferry does (${evidence}). Check the address, and that the app is deployed there.`;
  return new Refusal("not_the_app", message);
}

function refusalForStatus(url: string, status: number, hasKey: boolean): Refusal {
  if (status === 401) {
    const cause = hasKey ? "did not accept the key in COSMOFERRY_KEY. Set it" : "needs a key. Set COSMOFERRY_KEY";
    return new Refusal("unauthorized", `${url} ${cause} to a host key from the Function App's "App keys".`);
  }
  if (status === 403) {
    const message = `${url} denied access (HTTP 403). Check that the app is started, and that its access restrictions admit this machine.`;
    return new Refusal("forbidden", message);
  }
  if (status >= 300 && status < 400) {
    const message = `${url} answered with a redirect (HTTP ${status}), which is never followed. Give --url the app's own https address, with no sign-in page before it.`;
    return new Refusal("redirected", message);
  }
  return notTheApp(url, status < 300 ? "its reply is not JSON" : `HTTP ${status}`);
}

function parseObject(text: string): object | undefined {
  try {
    const value: unknown = JSON.parse(text);
    return typeof value === "object" && value !== null ? value : undefined;
  } catch {
    return undefined;
  }
}
