/** The card that shows and changes the limits of a job that has not finished. */
import { describeLimits, LIMIT_FIELDS, type LimitField } from "../../../model/rate-limits.js";
import { isFinished, type Status } from "../../../model/status.js";
import { request } from "../api.js";
import { type Child, h } from "../dom.js";
import { newDraft } from "../form/draft.js";
import { Inputs } from "../form/inputs.js";
import { readLimitInputs, ruLimitInput } from "../form/settings.js";
import { optionalNumber } from "../form/values.js";
import { ActionRunner } from "../ui/action-runner.js";
import { card } from "../ui/widgets.js";

export class Limits {
  private readonly action = new ActionRunner();
  /** Only these are sent, so that a limit which someone else has changed meanwhile stays. */
  private readonly edited = new Set<string>();
  private readonly inputs = new Inputs(newDraft(), (field) => this.edited.add(field));

  constructor(private readonly onChanged: (status: Status) => void) {}

  render({ id, state, pace, limits }: Status): Child {
    if (isFinished(state)) return undefined;
    const { inputs, edited, action } = this;
    for (const field of LIMIT_FIELDS) if (!edited.has(field)) inputs.draft[field] = String(limits?.[field] ?? "");
    const onsubmit = (event: Event): void => {
      event.preventDefault();
      if (edited.size > 0) void action.run("The limits were not changed", () => this.save(id));
    };
    const submit = { type: "submit", "aria-disabled": (action.busy || edited.size === 0) && "true" };
    return card(
      "Limits",
      h("span.hint", { role: "status" }, describeLimits(limits) || "None"),
      h(
        "form.fields",
        { onsubmit },
        action.notice(),
        h(
          "div.row",
          {},
          readLimitInputs(inputs),
          (pace !== null || limits?.maxRuPerSecond !== undefined) && ruLimitInput(inputs),
        ),
        h("div.actions", {}, h("button.button", submit, "Change limits")),
      ),
    );
  }

  private async save(id: string): Promise<void> {
    const fields: LimitField[] = LIMIT_FIELDS.filter((field) => this.edited.has(field));
    const body = Object.fromEntries(fields.map((field) => [field, optionalNumber(this.inputs.draft[field]) ?? null]));
    const status = await request<Status>("PATCH", ["migrations", id], { body });
    this.edited.clear();
    this.onChanged(status);
  }
}
