/** The routes that assess a source or a job. Neither writes. */
import { assessSource } from "../../engine/assess/assess-source.js";
import { parseAssessmentRequest, parsePlanRequest } from "../../model/input/assessment-request.js";
import { startOptionsIn } from "../../service/restart.js";
import { planStart } from "../../service/start-plan.js";
import { jsonRoute, readBody } from "./route.js";

jsonRoute("assessSource", "POST", "assessments", async ({ request }) =>
  assessSource(parseAssessmentRequest(await readBody(request))),
);
jsonRoute("assessJob", "POST", "plans", async ({ request, orchestrations }) => {
  const { job, ...advice } = parsePlanRequest(await readBody(request));
  return planStart(job, advice, startOptionsIn(request.query), orchestrations);
});
