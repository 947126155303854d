/** The "Schedules" page: every schedule, with its controls and its runs. */
import { Problem } from "../../../model/errors.js";
import { describeRoute } from "../../../model/route-text.js";
import type { Schedule } from "../../../model/schedule.js";
import type { Status } from "../../../model/status.js";
import { request } from "../api.js";
import { type Child, h, type Tag } from "../dom.js";
import { openInForm } from "../form/reopen.js";
import { MODES } from "../form/settings.js";
import { counted, dateTime, duration } from "../format.js";
import { stateOf } from "../jobs/labels.js";
import { ActionRunner } from "../ui/action-runner.js";
import { type Confirmation, confirmed } from "../ui/confirm.js";
import { Pager } from "../ui/pager.js";
import { badge, button, empty, figures, heading, loading, name } from "../ui/widgets.js";
import { refreshNow, routes, type View } from "../view.js";
import { runsOf } from "./runs.js";

type Verb = "run" | "pause" | "resume" | "remove";

export class ScheduleList implements View {
  private schedules: Schedule[] | undefined;
  /** By schedule, for incremental loads. */
  private readonly watermarks = new Map<string, Status["watermark"]>();
  private readonly pager = new Pager<Schedule>("schedules", 10, ({ id, job }) =>
    [id, ...Object.values(describeRoute(job))].join(" "),
  );
  private readonly action = new ActionRunner();
  /** The schedule of the last action, whose card shows that action's error. */
  private actedOn: string | undefined;

  title(): string {
    return "Schedules";
  }

  async refresh(signal: AbortSignal): Promise<boolean> {
    this.schedules = await request<Schedule[]>("GET", ["schedules"], { signal });
    const loads = this.pager.page(this.schedules).items.filter(({ job }) => job.source.incremental);
    await Promise.all(loads.map(async ({ id }) => this.watermarks.set(id, await watermarkOf(id, signal))));
    return this.schedules.some(({ runs }) => runs[0]?.state === "running");
  }

  render(): Child {
    if (!this.schedules) return loading();
    const title = h("h1", {}, "Schedules");
    // The schedule may have been removed elsewhere, and then it has no card for the error.
    const orphaned = !this.schedules.some(({ id }) => id === this.actedOn) && this.action.notice();
    if (this.schedules.length === 0) {
      const text = "Give a job a schedule, and it refreshes its target at those times. Runs never overlap.";
      const start = h("a.button.primary", { href: routes.form }, "Plan a scheduled job");
      return [heading(title, null), orphaned, empty("clock", "No schedules yet", text, start)];
    }
    const { items, search, footer } = this.pager.page(this.schedules);
    return [
      heading(title, counted(this.schedules.length, "schedule"), search),
      orphaned,
      items.map((one) => this.card(one)),
      footer,
    ];
  }

  private card(schedule: Schedule): Tag {
    const { id, cron, timeZone, state, nextRunAt, job } = schedule;
    const paused = state === "paused";
    const route = describeRoute(job);
    const disabled = this.action.busy;
    const act = (verb: Verb) => () => this.apply(schedule, verb);
    const dueIn = (Date.parse(nextRunAt ?? "") - Date.now()) / 1000;
    return h(
      "section.card.schedule",
      { key: id, "aria-label": id },
      h(
        "header",
        {},
        h("div.title", {}, h("h2", {}, id), badgesOf(schedule)),
        h(
          "div.actions",
          {},
          button({ label: "Run now", icon: "again", disabled }, act("run")),
          paused
            ? button({ label: "Resume", icon: "play", disabled }, act("resume"))
            : button({ label: "Pause", icon: "pause", disabled }, act("pause")),
          button({ label: "Edit", disabled }, () => openInForm(job, id, "edit")),
          button({ label: "Duplicate", disabled }, () => openInForm(job, id, "copy")),
          button({ label: "Remove", icon: "trash", disabled }, act("remove")),
        ),
      ),
      this.actedOn === id && this.action.notice(),
      figures(
        { label: "From", value: name(route.source) },
        { label: "To", value: name(route.target), note: MODES.find(([mode]) => mode === job.mode)?.[1] },
        { label: "When", value: h("code", {}, cron), note: timeZone },
        nextRunAt === null
          ? { label: "Next run", value: "–" }
          : {
              label: "Next run",
              value: dueIn > 0 ? `in ${duration(Math.ceil(dueIn / 60) * 60)}` : "Due",
              note: `${dateTime(nextRunAt)}, your time`,
            },
        job.source.incremental !== undefined && {
          label: "Watermark",
          value: this.watermarks.get(id) ?? "–",
          note: job.source.incremental.column,
        },
      ),
      runsOf(schedule),
    );
  }

  private async apply(schedule: Schedule, verb: Verb): Promise<void> {
    const confirmation = confirmationFor(schedule, verb);
    if (confirmation && !(await confirmed(confirmation))) return;
    this.actedOn = schedule.id;
    const path = ["schedules", schedule.id];
    await this.action.run("That did not go through", () =>
      verb === "remove" ? request("DELETE", path) : request("POST", [...path, verb]),
    );
    refreshNow();
  }
}

/** Green only if the latest run that has ended succeeded. */
function badgesOf({ state, runs }: Schedule): Child {
  const ended = runs.find((run) => run.state !== "running");
  const isWell = ended?.state === "succeeded";
  return [
    state === "paused" ? badge("plain", "Paused") : badge(isWell ? "good" : "plain", "Active"),
    ended && !isWell && badge(stateOf(ended).tone, `Last run ${ended.state}`),
  ];
}

/** A schedule that has not run has no job yet. */
async function watermarkOf(id: string, signal: AbortSignal): Promise<Status["watermark"]> {
  try {
    return (await request<Status>("GET", ["migrations", id], { signal })).watermark;
  } catch (error) {
    if (error instanceof Problem && error.code === "job_not_found") return null;
    throw error;
  }
}

function confirmationFor({ id, job }: Schedule, verb: Verb): Confirmation | undefined {
  if (verb === "remove") {
    const text = "Its history goes with it. The data on the target stays, and a run in progress continues.";
    return { title: `Remove the schedule ${id}?`, text, yes: "Remove", no: "Keep it" };
  }
  if (verb !== "run" || job.mode !== "overwrite") return undefined;
  const deleted =
    job.target.key === undefined
      ? "what the source lacks"
      : "the keys that its earlier runs wrote and the source now lacks";
  const text = `Like every run, it replaces what differs in ${job.target.connection} and deletes ${deleted}.`;
  return { title: `Run ${id} now?`, text, yes: "Overwrite", no: "Not now" };
}
