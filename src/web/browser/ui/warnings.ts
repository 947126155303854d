/** The warnings of a job or of its plan. */
import type { Warning } from "../../../model/status.js";
import { type Child, h } from "../dom.js";
import { icon } from "./icons.js";
import { Pager } from "./pager.js";
import { card, name } from "./widgets.js";

export class Warnings {
  private readonly pager = new Pager<Warning>("warnings", 8, ({ code, message }) => `${code} ${message}`);

  /** Warnings that make a job incomplete come first. */
  render(warnings: readonly Warning[]): Child {
    if (warnings.length === 0) return null;
    const sorted = [...warnings].sort((a, b) => Number(b.shortfall ?? false) - Number(a.shortfall ?? false));
    const { items, search, footer } = this.pager.page(sorted);
    const lines = items.map(({ code, message, shortfall, loss, accepted }) =>
      h(
        "li",
        { class: shortfall ? "bad" : "warn" },
        icon("warning"),
        h(
          "p",
          {},
          shortfall && h("strong", {}, "Did not arrive. "),
          message,
          loss && [accepted ? " Accepted loss: " : " Loss: ", name(loss)],
        ),
        h("code", {}, code),
      ),
    );
    return card("Warnings", search, h("ul.notes", {}, lines), footer);
  }
}
