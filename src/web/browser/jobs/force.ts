/** Starts or resumes a job, and asks before forcing it to undo another writer's changes to the target. */
import { Problem } from "../../../model/errors.js";
import { TARGET_WRITTEN } from "../../../model/replies/wording.js";
import type { Status } from "../../../model/status.js";
import { request } from "../api.js";
import { confirmed } from "../ui/confirm.js";

/** Throws the app's refusal unless the user confirms. */
export async function postOrConfirmForce(
  path: readonly string[],
  body?: object,
  query?: Record<string, string>,
): Promise<Status> {
  try {
    return await request<Status>("POST", path, { body, query });
  } catch (error) {
    if (!(error instanceof Problem) || error.code !== TARGET_WRITTEN) throw error;
    // Drop the advice about --force, which the dialog replaces.
    const text = error.message.replace(/ To go on regardless, .*$/, "");
    const confirmation = { title: "Undo the writes on the target?", text, yes: "Undo them and go on", no: "Keep them" };
    if (!(await confirmed(confirmation))) throw new Problem(error.code, text);
    return request<Status>("POST", path, { body, query: { ...query, force: "true" } });
  }
}
