/** The routes that list connections, databases and collections, and that check a target. */

import { runCheck } from "../../engine/check/check.js";
import { Refusal } from "../../model/errors.js";
import { parseCheckRequest } from "../../model/input/check-request.js";
import { listCollections, listConnections, listDatabases } from "../../service/browse.js";
import { jsonRoute, readBody } from "./route.js";

jsonRoute("listConnections", "GET", "connections", listConnections);
jsonRoute("listDatabases", "GET", "connections/{name}/databases", ({ request: { params } }) =>
  listDatabases(params.name ?? ""),
);
jsonRoute("listCollections", "GET", "connections/{name}/databases/{database}/collections", ({ request: { params } }) =>
  listCollections(params.name ?? "", params.database ?? ""),
);
jsonRoute("checkTarget", "POST", "checks", async ({ request }) => {
  const dryRun = request.query.get("dryRun") ?? "false";
  // A misspelt value must not lead to writes.
  if (dryRun !== "true" && dryRun !== "false")
    throw new Refusal("invalid_request", 'dryRun must be "true" or "false".');
  return runCheck(parseCheckRequest(await readBody(request)), dryRun === "true");
});
