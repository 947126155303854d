/** The button that removes a job's state. */
import { isActive, type Status } from "../../../model/status.js";
import { request } from "../api.js";
import type { Child } from "../dom.js";
import type { ActionRunner } from "../ui/action-runner.js";
import { confirmed } from "../ui/confirm.js";
import { button } from "../ui/widgets.js";
import { routes } from "../view.js";

const CONFIRMATION = {
  title: "Remove this job?",
  text: "Its checkpoints, reports, rejects and earlier runs are deleted, so it cannot be resumed. The source and the target stay as they are.",
  yes: "Remove the job",
  no: "Keep it",
};

export function removeButton({ id, state }: Status, action: ActionRunner): Child {
  const remove = async (): Promise<void> => {
    if (!(await confirmed(CONFIRMATION))) return;
    await action.run("The job was not removed", async () => {
      await request("DELETE", ["migrations", id]);
      location.hash = routes.jobs;
    });
  };
  return (
    !isActive(state) && state !== "paused" && button({ key: "remove", label: "Remove", disabled: action.busy }, remove)
  );
}
