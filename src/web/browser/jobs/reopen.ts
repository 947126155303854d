/** The buttons that open a job in the form. */
import type { Job } from "../../../model/schema.js";
import type { Status } from "../../../model/status.js";
import { request } from "../api.js";
import type { Child } from "../dom.js";
import { openInForm } from "../form/reopen.js";
import type { ActionRunner } from "../ui/action-runner.js";
import { button } from "../ui/widgets.js";
import { stateOf } from "./labels.js";

/** The form cannot make a verification or a reverse job, and a live job cannot be changed. */
export function reopenButtons(status: Status, action: ActionRunner): Child {
  if (status.task === "verify" || status.reverseOf) return null;
  const { id } = status;
  const open = (purpose: "edit" | "copy") => () =>
    action.run("The job could not be opened", async () => {
      const { job } = await request<{ job: Job }>("GET", ["migrations", id], { query: { job: "true" } });
      await openInForm(job, id, purpose);
    });
  return [
    !stateOf(status).live && button({ label: "Edit", disabled: action.busy }, open("edit")),
    button({ label: "Duplicate", disabled: action.busy }, open("copy")),
  ];
}
