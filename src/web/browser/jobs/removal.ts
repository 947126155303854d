/** The card that removes the state of a job that has ended. */
import { isActive, type Status } from "../../../model/status.js";
import { request } from "../api.js";
import { type Child, h } from "../dom.js";
import { ActionRunner } from "../ui/action-runner.js";
import { confirmed } from "../ui/confirm.js";
import { button, card } from "../ui/widgets.js";
import { routes } from "../view.js";

const EFFECT =
  "Removing the job deletes its checkpoints, reports, rejects and earlier runs, so it cannot be resumed. The source and the target stay as they are.";

export class Removal {
  private readonly action = new ActionRunner();

  render({ id, state }: Status): Child {
    if (isActive(state) || state === "paused") return undefined;
    const remove = button({ label: "Remove", disabled: this.action.busy }, () => this.remove(id));
    return card("Stored state", remove, h("div.fields", {}, this.action.notice(), h("p.muted", {}, EFFECT)));
  }

  private async remove(id: string): Promise<void> {
    if (!(await confirmed({ title: "Remove this job?", text: EFFECT, yes: "Remove the job", no: "Keep it" }))) return;
    await this.action.run("The job was not removed", async () => {
      await request("DELETE", ["migrations", id]);
      location.hash = routes.jobs;
    });
  }
}
