/** The route of a run's report, which is HTML. Its code is imported on demand, so that a cold start does not load it. */
import { route } from "./route.js";

route("getReport", "GET", "migrations/{id}/report", async ({ id, request, orchestrations }) => {
  const { reportOf } = await import("../../service/report.js");
  const { REPORT_POLICY } = await import("../../model/reports/page.js");
  return {
    body: await reportOf(id, orchestrations, request.query.get("run") ?? undefined),
    headers: {
      "content-type": "text/html; charset=utf-8",
      "content-security-policy": `${REPORT_POLICY}; frame-ancestors 'none'`,
      "x-content-type-options": "nosniff",
      "cache-control": "no-store",
    },
  };
});
