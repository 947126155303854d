/** The "New job" page: the form, then its plan. The job that starts is exactly the one that was planned. */
import type { Assessment } from "../../../model/assessment.js";
import { messageOf } from "../../../model/errors.js";
import type { ConnectionEntry } from "../../../model/inventory.js";
import { request } from "../api.js";
import { type Child, h, type Tag } from "../dom.js";
import { postOrConfirmForce } from "../jobs/force.js";
import { ActionRunner } from "../ui/action-runner.js";
import { confirmed } from "../ui/confirm.js";
import { button, card, heading, loading } from "../ui/widgets.js";
import { resetFocus, routes, type View } from "../view.js";
import { connectionInput, noConnections } from "./connections.js";
import { type Draft, type FormShape, type JobRequest, jobOf, newDraft, readsRows, shapeOf } from "./draft.js";
import { Inputs } from "./inputs.js";
import { withOtherFields } from "./other-fields.js";
import { Plan, type StartQuery } from "./plan.js";
import { fileSource, sqlSource } from "./rows.js";
import { isBlank, saveDraft, savedDraft } from "./saved.js";
import { settings } from "./settings.js";
import { MongoSource } from "./source.js";
import { mongoTarget, redisTarget } from "./target.js";
import { inFormWords } from "./wording.js";

/** Marks the plan's entry in the browser's history, so that Back leads from it to the form. */
const PLAN_STATE = "plan";

export class JobForm implements View {
  private connections: ConnectionEntry[] | undefined;
  private inputs = new Inputs(savedDraft(), (field) => this.changed(field));
  private readonly action = new ActionRunner();
  private mongo: MongoSource | undefined;
  private plan: Plan | undefined;
  /** The connection that the other fields were filled in for. */
  private source = this.inputs.draft.source;

  constructor() {
    window.onpopstate = () => this.plan && history.state !== PLAN_STATE && this.show(undefined);
  }

  title(): string {
    return this.plan ? "Plan" : "New job";
  }

  async refresh(signal: AbortSignal): Promise<boolean> {
    this.mongo?.retry();
    // Connections change only with a restart, so stop polling once there are some.
    if (this.connections?.length) return false;
    this.connections = await request("GET", ["connections"], { signal });
    this.openSource();
    return false;
  }

  render(): Child {
    if (!this.connections) return loading();
    if (this.connections.length === 0) return [heading(h("h1", {}, "New job"), null), noConnections()];
    return this.plan ? this.review(this.plan) : this.form(this.connections);
  }

  private form(connections: readonly ConnectionEntry[]): Tag {
    const { inputs, action } = this;
    const { draft } = inputs;
    const shape = this.shape();
    const onsubmit = (event: Event): void => {
      event.preventDefault();
      void this.assess(this.editsSchedule() ? { replaceSchedule: "true" } : {});
    };
    return h(
      "form.stack",
      { onsubmit },
      heading(
        h("h1", {}, this.editsSchedule() ? `Edit the schedule ${draft.id}` : "New job"),
        "You see the plan before anything is written.",
        !isBlank(draft) && button({ label: "Clear the form", icon: "trash" }, () => this.clear()),
      ),
      h(
        "div.endpoints",
        {},
        fields(
          "Source",
          connectionInput(inputs, "source", connections),
          shape.fromSql && sqlSource(inputs, shape),
          shape.fromFiles && fileSource(inputs),
          this.mongo?.render(inputs),
        ),
        fields(
          "Target",
          connectionInput(inputs, "target", connections),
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

  /** The buttons come last, so that nobody starts a job without having passed its warnings. */
  private review(plan: Plan): Child {
    const { busy } = this.action;
    const disabled = busy || !plan.assessment.runnable;
    return [
      heading(h("h1", {}, "Plan"), plan.summary()),
      plan.render(),
      this.action.notice(),
      h(
        "div.actions.closing",
        {},
        button({ label: "Change", icon: "left", disabled: busy }, () => this.show(undefined)),
        plan.alternatives().map(({ label, query }) => button({ label, disabled: busy }, () => this.assess(query))),
        button({ label: plan.startLabel(), icon: "play", kind: "primary", disabled }, () => this.start(plan)),
      ),
    ];
  }

  /** The target's names were chosen for one source, and would send another source's data to the same place. */
  private changed(field: keyof Draft): void {
    const { draft } = this.inputs;
    if (field === "source") {
      if (this.source !== "") Object.assign(draft, { documentId: "", key: "", value: "", shardKey: "" });
      [this.source, draft.database] = [draft.source, ""];
    }
    if (field === "source" || field === "database") {
      Object.assign(draft, { collections: [], ownQueries: [], targetDatabase: "", targetCollection: "" });
    }
    if (field === "collections") draft.targetCollection = "";
    if (field === "source") this.openSource();
    saveDraft(draft);
  }

  private openSource(): void {
    const { source } = this.inputs.draft;
    this.mongo = source && !readsRows(this.shape()) ? new MongoSource(source) : undefined;
  }

  private async clear(): Promise<void> {
    const text = "Everything that you have entered is discarded.";
    if (!(await confirmed({ title: "Clear the form?", text, yes: "Clear it", no: "Keep it" }))) return;
    saveDraft(newDraft());
    this.inputs = new Inputs(savedDraft(), (field) => this.changed(field));
    [this.source, this.mongo] = ["", undefined];
    this.action.clear();
  }

  private shape(): FormShape {
    return shapeOf(this.inputs.draft, this.connections ?? []);
  }

  private editsSchedule(): boolean {
    const { editedSchedule, id } = this.inputs.draft;
    return editedSchedule !== "" && editedSchedule === id.trim();
  }

  private job(): JobRequest {
    const { draft } = this.inputs;
    return withOtherFields(jobOf(draft, this.shape()), draft.otherFields);
  }

  /** If the form is edited meanwhile, the reply is dropped and the new values are planned. */
  private assess(query: StartQuery): Promise<void> {
    const values = (): string => JSON.stringify(this.inputs.draft);
    return this.action.run("The job could not be planned", async () => {
      for (;;) {
        const sent = values();
        try {
          this.inputs.invalid.clear();
          const job = this.job();
          const assessment = await request<Assessment>("POST", ["plans"], { body: job, query });
          if (sent === values()) return this.show(new Plan(job, assessment, query));
        } catch (error) {
          if (sent !== values()) continue;
          const { text, fields: named } = inFormWords(messageOf(error));
          for (const field of named) this.inputs.invalid.add(field);
          throw new Error(text);
        }
      }
    });
  }

  private show(plan: Plan | undefined): void {
    this.plan = plan;
    this.action.clear();
    if (location.hash !== routes.form) return;
    if (plan && history.state !== PLAN_STATE) history.pushState(PLAN_STATE, "");
    resetFocus();
  }

  private async start(plan: Plan): Promise<void> {
    const confirmation = plan.confirmation();
    if (confirmation && !(await confirmed(confirmation))) return;
    await this.action.run("The job was not started", async () => {
      const { id } = await postOrConfirmForce(["migrations"], plan.job, plan.query).catch((error: unknown) => {
        throw new Error(inFormWords(messageOf(error)).text);
      });
      saveDraft(newDraft());
      location.hash = routes.job(id);
    });
  }
}

function fields(title: string, ...content: Child[]): Tag {
  return card(title, null, h("div.fields", {}, content));
}
