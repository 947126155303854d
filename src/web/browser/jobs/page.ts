/** The page of one job. */
import { Problem } from "../../../model/errors.js";
import { countNamedDifferences } from "../../../model/replies/findings.js";
import { adjustedForAge, STATUS_FRESH_MS } from "../../../model/replies/readiness.js";
import type { Status, Step } from "../../../model/status.js";
import { request } from "../api.js";
import { type Child, h } from "../dom.js";
import { dateTime } from "../format.js";
import { ActionRunner } from "../ui/action-runner.js";
import { confirmed } from "../ui/confirm.js";
import { Warnings } from "../ui/warnings.js";
import { badge, button, card, empty, heading, loading, name } from "../ui/widgets.js";
import { redraw, refreshNow, routes, type View } from "../view.js";
import { Charts } from "./charts.js";
import { Collections } from "./collections.js";
import { CONTROLS, type Control } from "./controls.js";
import { DryRun } from "./dry-run.js";
import { Findings } from "./findings.js";
import { postOrConfirmForce } from "./force.js";
import { type History, record } from "./history.js";
import { headlineOf, stateOf, stepsOf, taskOf } from "./labels.js";
import { Limits } from "./limits.js";
import { overview } from "./overview.js";
import { Removal } from "./removal.js";
import { reopenButtons } from "./reopen.js";
import { downloadPrintableReport, downloadReport } from "./report.js";
import { reverseNotice } from "./reverse.js";
import { earlierErrorNotice, Runs, stepTimesCard } from "./runs.js";
import { alertsOf } from "./sync.js";
import { verificationCard } from "./verification.js";

/** While a request is pending, only one that is later in this list can replace it. */
const REQUEST_PRECEDENCE = ["cutover", "pause", "cancel"];

interface Snapshot {
  status: Status;
  at: number;
  /** The steps that polls have seen the job in. */
  steps: Set<Step>;
  history: History;
  rejects: Findings;
  differences: Findings;
}

function currentStatus({ status, at }: Snapshot): Status {
  return adjustedForAge(status, Date.now() - at);
}

export class JobPage implements View {
  private snapshot: Snapshot | undefined;
  private unknown = false;
  private staleTimer: number | undefined;
  private readonly action = new ActionRunner();
  private readonly charts = new Charts();
  private readonly collections = new Collections();
  private readonly dryRun = new DryRun();
  private readonly limits = new Limits((status) => this.setStatus(status));
  private readonly removal = new Removal();
  private readonly runs = new Runs();
  private readonly warnings = new Warnings();

  constructor(private readonly id: string) {}

  title(): string {
    if (!this.snapshot) return this.id;
    const { live, label } = stateOf(this.snapshot.status);
    return `${live ? headlineOf(currentStatus(this.snapshot)) : label} · ${this.id}`;
  }

  async refresh(signal: AbortSignal): Promise<boolean> {
    try {
      return this.setStatus(await request("GET", ["migrations", this.id], { signal }));
    } catch (error) {
      if (!(error instanceof Problem) || error.code !== "job_not_found") throw error;
      this.unknown = true;
      return false;
    }
  }

  render(): Child {
    if (this.unknown) {
      const back = h("a.button", { href: routes.jobs }, "See all jobs");
      const text = "Check the id, and that this is the app that ran it.";
      return [this.action.notice(), empty("info", `There is no job "${this.id}"`, text, back)];
    }
    if (!this.snapshot) return loading();
    const { steps, history, rejects, differences } = this.snapshot;
    const status = currentStatus(this.snapshot);
    const { tone, label, live = false } = stateOf(status);
    const { busy } = this.action;
    const controls = CONTROLS.filter(({ offered }) => offered(status)).map((control) => {
      const isPending =
        live &&
        REQUEST_PRECEDENCE.indexOf(status.request ?? "") >= Math.max(0, REQUEST_PRECEDENCE.indexOf(control.verb));
      return button({ ...control, disabled: busy || isPending }, () => this.apply(control, status));
    });
    const download = (save: typeof downloadReport) => (): Promise<void> =>
      this.action.run("The report could not be made", () => save(this.id));
    // The overview shows these warnings, so the list leaves them out.
    const alerts = alertsOf(status).map(({ code }) => code);
    const advice = status.nextSteps.map(({ topic, advice }) => h("div", {}, h("dt", {}, topic), h("dd", {}, advice)));
    return [
      heading(
        [h("h1", {}, this.id), h("span", { role: "status" }, badge(tone, label))],
        `${taskOf(status)}, started ${dateTime(status.startedAt)}${status.attempt > 1 ? `, attempt ${status.attempt}` : ""}`,
        controls,
        button({ label: "Printable report", icon: "download", disabled: busy }, download(downloadPrintableReport)),
        button({ label: "Report", icon: "download", disabled: busy }, download(downloadReport)),
      ),
      this.action.notice(),
      status.route &&
        h(
          "div.route",
          {},
          h("p.muted", {}, name(status.route.source), " → ", name(status.route.target)),
          h("div.actions", {}, reopenButtons(status, this.action)),
        ),
      reverseNotice(status),
      earlierErrorNotice(status),
      overview(status, stepsOf(status, steps), history.secondsLeft(status)),
      this.dryRun.render(status),
      this.charts.render(history.points, live),
      this.collections.render(status),
      this.limits.render(status),
      verificationCard(status),
      rejects.render(status.documents.rejected),
      differences.render(countNamedDifferences(status.verification)),
      this.warnings.render(status.warnings.filter(({ code }) => !alerts.includes(code))),
      advice.length > 0 &&
        card(
          "Next steps",
          status.state === "incomplete" && h("span.hint", {}, "Once the target matches the source"),
          h("dl.advice", {}, advice),
        ),
      stepTimesCard(status),
      this.runs.render(),
      this.removal.render(status),
    ];
  }

  private setStatus(status: Status): boolean {
    const { live = false } = stateOf(status);
    // A new run has the same id, but its own rejects and differences.
    const sameRun = this.snapshot?.status.startedAt === status.startedAt ? this.snapshot : undefined;
    const { rejects = new Findings(this.id, "rejects"), differences = new Findings(this.id, "differences") } =
      sameRun ?? {};
    const steps = new Set(sameRun?.steps).add(status.step);
    clearTimeout(this.staleTimer);
    // Redraw once the status is stale, in case the next poll hangs, so that "Ready for cutover" does not stay.
    if (status.sync) this.staleTimer = window.setTimeout(redraw, STATUS_FRESH_MS + 100);
    this.snapshot = { status, at: Date.now(), steps, history: record(status), rejects, differences };
    this.unknown = false;
    this.runs.update(status);
    rejects.update(status.documents.rejected, live, status.sync?.rejectsDigest);
    differences.update(countNamedDifferences(status.verification), live);
    return live || Boolean(status.autoResume?.at);
  }

  private async apply({ verb, query, label, confirmation }: Control, status: Status): Promise<void> {
    if (confirmation && !(await confirmed(confirmation(status)))) return;
    await this.action.run(`${label} did not go through`, async () => {
      this.setStatus(await postOrConfirmForce(["migrations", this.id, verb], undefined, query));
    });
    refreshNow();
  }
}
