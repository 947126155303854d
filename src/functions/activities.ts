/** Registers one activity for each step. A call runs one time slice of the step, and logs the result. */
import type { InvocationContext } from "@azure/functions";
import * as df from "durable-functions";
import type { ActivityContext } from "../engine/activity/context.js";
import type { ActivityInput, ActivityResult } from "../engine/activity/messages.js";
import { runActivity } from "../engine/activity/run-activity.js";
import { withEarlyBoostRelease } from "../engine/boost/early-release.js";
import { recordBaseline } from "../engine/cdc/baseline.js";
import { captureChanges } from "../engine/cdc/capture.js";
import { catchUp, sync } from "../engine/cdc/sync.js";
import { copyRange } from "../engine/copy/copy-range.js";
import { plan } from "../engine/plan/plan.js";
import { settle } from "../engine/report/settle.js";
import { prepare } from "../engine/schema/prepare.js";
import { index, restore, tune } from "../engine/schema/tune.js";
import { extractRange, split } from "../engine/staging/extract.js";
import { auditAndFinish, censusAndAudit } from "../engine/verify/audit.js";
import { sweep } from "../engine/verify/census.js";
import { verifyRange } from "../engine/verify/verify-range.js";
import { setNextAlarm } from "../service/checks.js";
import { withReverse } from "../service/reverse.js";
import { withAlarms } from "./alarms.js";
import { loggingStates, withNotifications } from "./job-events.js";
import { logActivityResult, logIfUnexpected } from "./log.js";
import { ACTIVITY_OF } from "./names.js";
import { whileWatchingParent } from "./parent-watch.js";

const STEP_HANDLERS: Record<ActivityInput["step"], (activity: ActivityContext) => Promise<ActivityResult>> = {
  split,
  extract: extractRange,
  plan,
  tune,
  prepare,
  sweep,
  copy: withEarlyBoostRelease(copyRange),
  capture: captureChanges,
  index,
  verify: verifyRange,
  census: censusAndAudit,
  catchUp,
  sync: withEarlyBoostRelease(sync),
  finish: auditAndFinish,
  restore,
  settle: (activity) => recordBaseline(activity).then(() => settle(activity)),
};

for (const step of Object.keys(STEP_HANDLERS) as ActivityInput["step"][]) {
  df.app.activity(ACTIVITY_OF[step], {
    extraInputs: [df.input.durableClient()],
    handler: async (input: ActivityInput, context: InvocationContext): Promise<ActivityResult> => {
      const startedAt = Date.now();
      const work = withNotifications(
        withReverse(STEP_HANDLERS[step], () => withAlarms(context)),
        context,
      );
      const result = await whileWatchingParent(context, input, () =>
        loggingStates(context, input.id, () =>
          runActivity(input, work, (error) => logIfUnexpected(context, input.id, error)),
        ),
      );
      // The worker whose death failed the job may have ended its alarms too. The app's timer sets one that is missing.
      if (step === "settle") await setNextAlarm(input.id, withAlarms(context)).catch(() => undefined);
      logActivityResult(context, input, result, Date.now() - startedAt);
      return result;
    },
  });
}
