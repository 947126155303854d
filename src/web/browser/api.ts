/** The dashboard's client of the HTTP API. */
import { Problem } from "../../model/errors.js";
import { key } from "./key.js";

/** Azure gives up on a reply after 230 s, and a plan can take most of that. */
const TIMEOUT_MS = 240_000;

interface Options {
  body?: object;
  signal?: AbortSignal;
  query?: Record<string, string>;
  /** The reply is an HTML page, which is returned as text. */
  isPage?: boolean;
}

/** `path` is a list of segments, each of which is escaped, so a name may hold any character. */
export async function request<Reply>(
  method: "GET" | "POST" | "PATCH" | "DELETE",
  path: readonly string[],
  { body, signal = AbortSignal.timeout(TIMEOUT_MS), query, isPage }: Options = {},
): Promise<Reply> {
  const url = `/api/${path.map(encodeURIComponent).join("/")}${query ? `?${new URLSearchParams(query)}` : ""}`;
  let response: Response;
  let text: string;
  try {
    response = await fetch(url, {
      method,
      signal,
      headers: { ...key.headers(), ...(body && { "content-type": "application/json" }) },
      body: body && JSON.stringify(body),
      cache: "no-store",
      // Following a redirect would send the function key to another address.
      redirect: "error",
    });
    text = await response.text();
  } catch {
    const caution = method === "GET" ? "" : " The request may have reached it all the same.";
    throw new Problem("app_unreachable", `The app is not answering.${caution}`);
  }
  if (response.status === 401) {
    key.drop();
    throw new Problem("unauthorized", "The app asked for its key. Try again.");
  }
  if (!response.ok) throw problemOf(response, text);
  if (isPage) return text as Reply;
  return text === "" ? (undefined as Reply) : JSON.parse(text);
}

/** Only the app's problem+json is shown. Any other body is an error page of Azure's front end. */
function problemOf({ status, headers }: Response, text: string): Problem {
  if (!headers.get("content-type")?.includes("problem+json")) {
    return new Problem("app_unreachable", `The app is not answering (HTTP ${status}).`);
  }
  const { code = "error", detail = `HTTP ${status}` } = JSON.parse(text) as { code?: string; detail?: string };
  return new Problem(code, detail);
}
