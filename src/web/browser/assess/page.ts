/** The "Assess" page: a form, then the assessment, and then the plan of the job that it proposes. */
import type { Assessment, SourceAssessment } from "../../../model/assessment.js";
import { Problem } from "../../../model/errors.js";
import type { ConnectionEntry, DatabaseEntry } from "../../../model/inventory.js";
import { assessmentReport } from "../../../model/reports/assessment.js";
import { request } from "../api.js";
import { type Child, h } from "../dom.js";
import type { JobRequest } from "../form/draft.js";
import { Lookup } from "../form/lookup.js";
import { Plan } from "../form/plan.js";
import { postOrConfirmForce } from "../jobs/force.js";
import { ActionRunner } from "../ui/action-runner.js";
import { download } from "../ui/download.js";
import { button, card, empty, heading, loading } from "../ui/widgets.js";
import { resetFocus, routes, type View } from "../view.js";
import { field, onInput, options } from "./fields.js";
import { readLog } from "./log-file.js";
import { AssessmentResult } from "./result.js";

export class AssessPage implements View {
  private connections: ConnectionEntry[] | undefined;
  private databases = new Lookup<DatabaseEntry>();
  private readonly form = { source: "", database: "", path: "", shardKeys: "", profiler: true, target: "" };
  private log: File | undefined;
  private readonly action = new ActionRunner();
  private result: AssessmentResult | undefined;
  private plan: Plan | undefined;

  title(): string {
    return this.plan ? "Plan" : "Assess";
  }

  async refresh(signal: AbortSignal): Promise<boolean> {
    if (!this.connections?.length) this.connections = await request("GET", ["connections"], { signal });
    return false;
  }

  render(): Child {
    if (!this.connections) return loading();
    if (this.plan) return this.review(this.plan);
    if (this.result) return this.outcome(this.result);
    if (this.namesOf("mongodb", "files").length > 0) return this.question();
    const text = "Put a MongoDB connection string in a setting such as CONNECTION_SOURCE, then restart the app.";
    return [heading(h("h1", {}, "Assess a source"), null), empty("database", "Nothing to assess yet", text)];
  }

  private question(): Child {
    const { form, action, isFiles } = this;
    const text = (name: "database" | "path" | "shardKeys") => ({
      value: form[name],
      autocomplete: "off",
      spellcheck: "false",
      oninput: onInput(({ value }) => Object.assign(form, { [name]: value })),
    });
    const source = { value: form.source, required: true, oninput: onInput(({ value }) => this.chooseSource(value)) };
    const profiler = onInput(({ checked }) => Object.assign(form, { profiler: checked }));
    const logFile = onInput(({ files }) => {
      this.log = files?.[0];
    });
    const databases = (this.databases.items ?? []).map(({ name }) => [name, name] as const);
    return h(
      "form.stack",
      { onsubmit: submitting(() => this.assess()) },
      heading(
        h("h1", {}, "Assess a source"),
        "What breaks on each target, which to buy, and its cost. Nothing is written.",
      ),
      fields(
        "Source",
        field("select", "Source connection", source, this.choices("mongodb", "files")),
        isFiles && field("input", "Path", { ...text("path"), hint: "A dump or a data file under the connection." }),
        field("input", "Database", { ...text("database"), list: "assess-databases", placeholder: "All" }),
        h("datalist", { id: "assess-databases" }, options(databases)),
        field("textarea", "Shard keys", {
          ...text("shardKeys"),
          rows: 2,
          placeholder: "shop.orders=customerId",
          hint: "Optional, and one a line. Without one, a collection is sharded only if it must be.",
        }),
      ),
      fields(
        "Queries",
        !isFiles &&
          h(
            "label.tick",
            {},
            h("input", { type: "checkbox", checked: form.profiler, oninput: profiler }),
            "Read what the source's profiler has recorded",
          ),
        field("input", "Log file", {
          type: "file",
          oninput: logFile,
          hint: 'A mongod log, plain or gzipped. Its last 3 MB or so are sent to the app; "cosmoferry assess" reads any size.',
        }),
      ),
      action.notice(),
      h("div.actions", {}, submit(action.busy ? "Assessing…" : "Assess", action.busy)),
    );
  }

  private outcome(result: AssessmentResult): Child {
    const { form, action } = this;
    const { assessment, chosen } = result;
    const subject = assessment.source.database ?? assessment.source.connection;
    const kind = onInput(({ value }) => {
      result.chosen = assessment.targets.find(({ target }) => target === value) ?? chosen;
    });
    const target = onInput(({ value }) => Object.assign(form, { target: value }));
    const kinds = options(assessment.targets.map(({ target, name }) => [target, name]));
    return [
      heading(
        h("h1", {}, "Assessment"),
        `Of ${subject}, on ${assessment.source.product}. Nothing has been written.`,
        button({ label: "Change", icon: "left", disabled: action.busy }, () => this.show(undefined)),
        button({ label: "Printable report", icon: "download" }, () =>
          download(`${subject}-assessment.html`, "text/html", assessmentReport(assessment)),
        ),
      ),
      result.comparison(),
      h(
        "form.stack",
        { onsubmit: submitting(() => this.planJob(result)) },
        fields(
          "The job",
          h(
            "div.row",
            {},
            field("select", "Kind of target", { value: chosen.target, oninput: kind }, kinds),
            field(
              "select",
              "Target connection",
              { value: form.target, required: true, oninput: target },
              this.choices("mongodb"),
            ),
          ),
          h("p.hint", {}, "The job has the shard keys, throughput and added indexes for this kind of target."),
          h(
            "div.actions",
            {},
            submit(action.busy ? "Planning…" : "Show the plan", action.busy),
            button({ label: "Job file", icon: "download" }, () =>
              download(`${subject}.job.json`, "application/json", JSON.stringify(this.jobOf(result), null, 2)),
            ),
          ),
        ),
        action.notice(),
      ),
      result.details(),
    ];
  }

  private review(plan: Plan): Child {
    const { busy } = this.action;
    // The proposed job only creates collections, so there is nothing to confirm.
    const start = (): Promise<void> =>
      this.action.run("The job was not started", async () => {
        location.hash = routes.job((await postOrConfirmForce(["migrations"], plan.job)).id);
      });
    return [
      heading(h("h1", {}, "Plan"), plan.summary()),
      plan.render(),
      this.action.notice(),
      h(
        "div.actions.closing",
        {},
        button({ label: "Change", icon: "left", disabled: busy }, () => this.show(this.result)),
        button(
          { label: plan.startLabel(), icon: "play", kind: "primary", disabled: busy || !plan.assessment.runnable },
          start,
        ),
      ),
    ];
  }

  private get isFiles(): boolean {
    return this.namesOf("files").includes(this.form.source);
  }

  private namesOf(...engines: ConnectionEntry["engine"][]): string[] {
    return (this.connections ?? []).filter(({ engine }) => engines.includes(engine)).map(({ name }) => name);
  }

  private choices(...engines: ConnectionEntry["engine"][]): Child {
    return options([["", "Choose…"], ...this.namesOf(...engines).map((name) => [name, name] as const)]);
  }

  private chooseSource(source: string): void {
    Object.assign(this.form, { source, database: "" });
    this.databases = new Lookup(source && !this.isFiles ? ["connections", source, "databases"] : undefined);
  }

  private assess(): Promise<void> {
    return this.action.run("The source could not be assessed", async () => {
      const { source: connection, database, path, shardKeys, profiler } = this.form;
      const log = this.log && (await readLog(this.log));
      const body = {
        source: { connection, database: database || undefined, path: this.isFiles ? path || "." : undefined },
        shardKeys: shardKeysIn(shardKeys),
        profiler: profiler && !this.isFiles,
        log: log?.text,
      };
      const assessment = await request<SourceAssessment>("POST", ["assessments"], { body });
      const message =
        'The log is too long for a request, so only its end was read. "cosmoferry assess" reads all of it.';
      if (log?.isCut) assessment.warnings.unshift({ code: "not_assessed", message });
      // The form comes back with an empty file input.
      this.log = undefined;
      this.show(new AssessmentResult(assessment));
    });
  }

  private jobOf({ chosen }: AssessmentResult): JobRequest {
    const job = chosen.job as unknown as JobRequest;
    return { ...job, target: { ...job.target, connection: this.form.target || job.target.connection } };
  }

  private planJob(result: AssessmentResult): Promise<void> {
    return this.action.run("The job could not be planned", async () => {
      const job = this.jobOf(result);
      this.show(result, new Plan(job, await request<Assessment>("POST", ["plans"], { body: job })));
    });
  }

  private show(result: AssessmentResult | undefined, plan?: Plan): void {
    this.result = result;
    this.plan = plan;
    this.action.clear();
    if (location.hash === routes.assess) resetFocus();
  }
}

function shardKeysIn(text: string): Record<string, string> {
  const lines = text.split("\n").filter((line) => line.trim());
  return Object.fromEntries(
    lines.map((line) => {
      const [, namespace, path] = /^(.+)=([^=]+)$/.exec(line.trim()) ?? [];
      if (namespace && path) return [namespace.trim(), path.trim()];
      throw new Problem(
        "invalid_request",
        "Give each shard key a collection and a field, as in shop.orders=customerId.",
      );
    }),
  );
}

function fields(title: string, ...content: Child[]): Child {
  return card(title, null, h("div.fields", {}, content));
}

function submit(label: string, busy: boolean): Child {
  return h("button.button.primary", { "aria-disabled": busy && "true" }, label);
}

function submitting(action: () => Promise<void>): (event: Event) => void {
  return (event) => {
    event.preventDefault();
    void action();
  };
}
