/** The routes that assess a source or a job. Neither writes. */
import { assessSource } from "../../engine/assess/assess-source.js";
import { parseAssessmentRequest, parsePlanRequest } from "../../model/input/assessment-request.js";
import { preview } from "../../service/submit.js";
import { jsonRoute, readBody } from "./route.js";

jsonRoute("assessSource", "POST", "assessments", async ({ request }) =>
  assessSource(parseAssessmentRequest(await readBody(request))),
);
jsonRoute("assessJob", "POST", "plans", async ({ request }) => {
  const { job, ...advice } = parsePlanRequest(await readBody(request));
  return preview(job, advice);
});
