/** The "Jobs" page. No order depends on the state, so that rows do not move when it changes. */
import { STEP_LABELS } from "../../../model/replies/wording.js";
import { isFinished, type Status } from "../../../model/status.js";
import { request } from "../api.js";
import { type Child, h } from "../dom.js";
import { counted, dateTime, number, percent } from "../format.js";
import { Pager } from "../ui/pager.js";
import { badge, empty, heading, loading, meter, name, table } from "../ui/widgets.js";
import { redraw, routes, type View } from "../view.js";
import { record } from "./history.js";
import { documentsDone, headlineOf, progressOf, skippedAll, stateOf, taskOf } from "./labels.js";
import { alertsOf } from "./sync.js";

const byText =
  (textOf: (job: Status) => string) =>
  (a: Status, b: Status): number =>
    textOf(a).localeCompare(textOf(b), "en", { numeric: true });

const ORDERS: Record<string, (a: Status, b: Status) => number> = {
  Id: byText(({ id }) => id),
  Newest: (a, b) => Date.parse(b.startedAt) - Date.parse(a.startedAt),
  Source: byText(({ route }) => route?.source ?? ""),
  Target: byText(({ route }) => route?.target ?? ""),
};

function searchTextOf(job: Status): string {
  const { id, route, startedAt } = job;
  return [id, stateOf(job).label, route?.source, route?.target, dateTime(startedAt), startedAt].join(" ");
}

export class JobList implements View {
  private jobs: Status[] | undefined;
  private readonly pager = new Pager<Status>("jobs", 25, searchTextOf, { alwaysSearchable: true });
  private order = "Id";

  title(): string {
    return "Jobs";
  }

  async refresh(signal: AbortSignal): Promise<boolean> {
    const jobs = await request<Status[]>("GET", ["migrations"], { signal });
    this.jobs = jobs.sort(ORDERS.Id);
    for (const job of jobs) record(job);
    return jobs.some((job) => stateOf(job).live);
  }

  render(): Child {
    if (!this.jobs) return loading();
    if (this.jobs.length === 0) {
      const text =
        "Choose a source and a target. You see the plan, with its time and cost, before anything is written.";
      const start = h("a.button.primary", { href: routes.form }, "Plan your first job");
      return [heading(h("h1", {}, "Jobs"), null), empty("database", "No jobs yet", text, start)];
    }
    const { items, search, footer } = this.pager.page(this.jobs.toSorted(ORDERS[this.order]));
    const orders = Object.keys(ORDERS).map((label) => {
      const onclick = (): void => {
        this.order = label;
        redraw();
      };
      return h("button", { type: "button", "aria-pressed": String(label === this.order), onclick }, label);
    });
    const states = this.jobs.map(({ state }) => state);
    const counts = [...new Set(states)].map((state) => `${states.filter((one) => one === state).length} ${state}`);
    const columns = { Job: "lead", "From and to": "wide", Progress: "wide", Documents: "figure", State: "end" };
    const rows = items.map((job) => ({ key: job.id, cells: cellsOf(job) }));
    return [
      heading(
        h("h1", {}, "Jobs"),
        counts.join(", "),
        h("div.segments", { role: "group", "aria-label": "Sort by" }, orders),
        search,
      ),
      h("div.card", {}, table("jobs", columns, rows), footer),
    ];
  }
}

function cellsOf(job: Status): Child[] {
  const { id, task, documents, collections, error, route, sync } = job;
  const { tone, label, live } = stateOf(job);
  const { done, total } = (live && progressOf(job)) || { done: documentsDone(task, job), total: documents.total };
  const rejects = documents.rejected > 0 ? `, ${number(documents.rejected)} rejected` : "";
  const ending = isFinished(job.state)
    ? counted(collections.length, "collection") + rejects
    : `Stopped while ${STEP_LABELS[job.step].toLowerCase()}`;
  const [alert] = alertsOf(job);
  return [
    [h("a.name", { href: routes.job(id) }, id), h("small", {}, `${taskOf(job)}, ${dateTime(job.startedAt)}`)],
    route && [h("small.brief", {}, name(route.source)), h("small.brief", {}, "→ ", name(route.target))],
    [
      meter(tone, job.state === "succeeded" ? 100 : percent(done, total), `Progress of ${id}`),
      h("small.brief", {}, live ? headlineOf(job) : (error?.message ?? ending)),
      live &&
        job.waiting &&
        h("small.brief.warn", {}, `Waiting since ${dateTime(job.waiting.since)}: ${job.waiting.for}`),
      job.autoResume?.at && h("small.brief.warn", {}, `Resumes by itself at ${dateTime(job.autoResume.at)}`),
      alert && h("small.brief.warn", {}, alert.title),
    ],
    skippedAll(job)
      ? "–"
      : [
          number(documentsDone(task, job)),
          h("small", {}, sync ? `then ${counted(sync.changes, "change")}` : `of ${number(documents.total)}`),
        ],
    badge(tone, label),
  ];
}
