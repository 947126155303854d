/** Downloads a run's report: as a page, or its status, plan, rejects and differences as one JSON file. */
import type { Assessment } from "../../../model/assessment.js";
import { Problem } from "../../../model/errors.js";
import { readAllPages } from "../../../model/replies/findings.js";
import type { Status } from "../../../model/status.js";
import { request } from "../api.js";
import { download } from "../ui/download.js";
import { listFindings } from "./findings.js";

export async function downloadReport(id: string): Promise<void> {
  const status = await request<Status>("GET", ["migrations", id]);
  const [plan, rejects, differences] = await Promise.all([
    planOf(id),
    readAllPages((next) => listFindings(id, "rejects", next)),
    readAllPages((next) => listFindings(id, "differences", next)),
  ]);
  const text = JSON.stringify({ status, plan, rejects, differences }, null, 2);
  download(`${id}-report.json`, "application/json", text);
}

/** A link would not do, since the request needs the function key in a header. */
export async function downloadPrintableReport(id: string): Promise<void> {
  const page = await request<string>("GET", ["migrations", id, "report"], { isPage: true });
  download(`${id}-report.html`, "text/html", page);
}

async function planOf(id: string): Promise<Assessment | null> {
  try {
    return await request<Assessment>("GET", ["migrations", id, "plan"]);
  } catch (error) {
    if (error instanceof Problem && error.code === "wrong_state") return null;
    throw error;
  }
}
