/** The "New job" page: the form, then its plan. The job that starts is exactly the one that was planned. */
import type { Assessment } from "../../../model/assessment.js";
import type { ConnectionEntry } from "../../../model/inventory.js";
import { request } from "../api.js";
import { type Child, h, type Tag } from "../dom.js";
import { postOrConfirmForce } from "../jobs/force.js";
import { ActionRunner } from "../ui/action-runner.js";
import { confirmed } from "../ui/confirm.js";
import { button, card, empty, heading, loading } from "../ui/widgets.js";
import { resetFocus, routes, type View } from "../view.js";
import { type Draft, type FormShape, isSql, jobOf, newDraft, readsRows, shapeOf } from "./draft.js";
import { Inputs, type Option } from "./inputs.js";
import { Plan } from "./plan.js";
import { fileSource, sqlSource } from "./rows.js";
import { settings } from "./settings.js";
import { MongoSource } from "./source.js";
import { mongoTarget, redisTarget } from "./target.js";

type Engine = ConnectionEntry["engine"];

const ENGINES: Record<NonNullable<Engine>, string> = {
  mongodb: "MongoDB or Cosmos DB",
  postgresql: "PostgreSQL",
  mysql: "MySQL or MariaDB",
  sqlserver: "SQL Server",
  redis: "Redis",
  files: "Files",
};

export class JobForm implements View {
  private connections: ConnectionEntry[] | undefined;
  private readonly draft = newDraft();
  private readonly inputs = new Inputs(this.draft, (field) => this.changed(field));
  private readonly action = new ActionRunner();
  private mongo: MongoSource | undefined;
  private plan: Plan | undefined;

  title(): string {
    return this.plan ? "Plan" : "New job";
  }

  async refresh(signal: AbortSignal): Promise<boolean> {
    // Connections change only with a restart, so stop polling once there are some.
    if (!this.connections?.length) this.connections = await request("GET", ["connections"], { signal });
    return false;
  }

  render(): Child {
    if (!this.connections) return loading();
    if (this.connections.length > 0) return this.plan ? this.review(this.plan) : this.form();
    const setting = h("code", {}, "CONNECTION_SOURCE");
    const text = [
      "Put each connection string in an app setting or environment variable such as ",
      setting,
      ", then restart the app.",
    ];
    return [heading(h("h1", {}, "New job"), null), empty("database", "No connections yet", text)];
  }

  private form(): Tag {
    const { inputs, draft, action } = this;
    const shape = this.shape();
    const connection = (field: "source" | "target", label: string, fits: (engine: Engine) => boolean): Tag => {
      const options = (this.connections ?? [])
        .filter(({ engine }) => fits(engine))
        .map(({ name, engine }): Option => [name, `${name} (${engine ? ENGINES[engine] : "not recognised"})`]);
      return inputs.select(field, label, [["", "Choose…"], ...options], { required: true });
    };
    const onsubmit = (event: Event): void => {
      event.preventDefault();
      void this.assess();
    };
    return h(
      "form.stack",
      { onsubmit },
      heading(h("h1", {}, "New job"), "You see the plan before anything is written."),
      h(
        "div.endpoints",
        {},
        fields(
          "Source",
          connection("source", "Source connection", (engine) => engine !== "redis"),
          shape.fromSql && sqlSource(inputs, shape),
          shape.fromFiles && fileSource(inputs),
          this.mongo?.render(inputs),
        ),
        fields(
          "Target",
          connection("target", "Target connection", (engine) => !isSql(engine) && engine !== "files"),
          draft.target !== "" && (shape.toRedis ? redisTarget(inputs, shape) : mongoTarget(inputs, shape)),
        ),
      ),
      fields("How", settings(inputs, shape)),
      action.notice(),
      h(
        "div.actions",
        {},
        h(
          "button.button.primary",
          { "aria-disabled": action.busy && "true" },
          action.busy ? "Planning…" : "Show the plan",
        ),
      ),
    );
  }

  private review(plan: Plan): Child {
    const { busy } = this.action;
    const label = plan.job.schedule ? "Start now and schedule" : "Start the job";
    return [
      heading(
        h("h1", {}, "Plan"),
        plan.summary(),
        button({ label: "Change", icon: "left", disabled: busy }, () => this.show(undefined)),
        button({ label, icon: "play", kind: "primary", disabled: busy || !plan.assessment.runnable }, () =>
          this.start(plan),
        ),
      ),
      this.action.notice(),
      plan.render(),
    ];
  }

  private changed(field: keyof Draft): void {
    const { draft } = this;
    if (field === "database" || field === "source") Object.assign(draft, { collections: [], ownQueries: [] });
    if (field === "database") this.mongo?.open(draft.database);
    if (field !== "source") return;
    draft.database = "";
    this.mongo = draft.source && !readsRows(this.shape()) ? new MongoSource(draft.source) : undefined;
  }

  private shape(): FormShape {
    return shapeOf(this.draft, this.connections ?? []);
  }

  private assess(): Promise<void> {
    return this.action.run("The job could not be planned", async () => {
      const job = jobOf(this.draft, this.shape());
      this.show(new Plan(job, await request<Assessment>("POST", ["plans"], { body: job })));
    });
  }

  private show(plan: Plan | undefined): void {
    this.plan = plan;
    this.action.clear();
    if (location.hash === routes.form) resetFocus();
  }

  private async start(plan: Plan): Promise<void> {
    const confirmation = plan.confirmation();
    if (confirmation && !(await confirmed(confirmation))) return;
    await this.action.run("The job was not started", async () => {
      const { id } = await postOrConfirmForce(["migrations"], plan.job);
      location.hash = routes.job(id);
    });
  }
}

function fields(title: string, ...content: Child[]): Tag {
  return card(title, null, h("div.fields", {}, content));
}
