/** The form's fields for the filter and pipeline of single collections. */
import { type Child, h } from "../dom.js";
import { iconButton, name } from "../ui/widgets.js";
import { ownQueriesOf } from "./draft.js";
import type { Inputs } from "./inputs.js";

/** `listed` holds the names of the database's collections. */
export function collectionQueries(inputs: Inputs, listed: readonly string[]): Child {
  const { collections, ownQueries, filter, pipeline } = inputs.draft;
  const others = (collections.length > 0 ? collections : listed).filter((one) => !ownQueries.includes(one));
  const add = ({ target }: Event): void =>
    inputs.set("ownQueries", [...ownQueries, (target as HTMLSelectElement).value]);
  const entries = ownQueriesOf(inputs.draft).map((one) => {
    const remove = (): void =>
      inputs.set(
        "ownQueries",
        ownQueries.filter((other) => other !== one),
      );
    return h(
      "div.own-query",
      { key: one },
      h("header", {}, name(one), iconButton("trash", `Remove the query of ${one}`, remove)),
      inputs.code(`filter:${one}`, `Filter of ${one}`, { rows: 2, placeholder: filter || "none" }),
      inputs.code(`pipeline:${one}`, `Pipeline of ${one}`, {
        rows: 2,
        placeholder: pipeline || "none",
        hint: "Each replaces the one above. Write {} or [] for none.",
      }),
    );
  });
  return [
    entries,
    others.length > 0 &&
      h(
        "div.field",
        {},
        h("label", { for: "own-query" }, "Give a collection its own filter or pipeline"),
        h(
          "select",
          { id: "own-query", value: "", oninput: add },
          h("option", { value: "" }, "Choose…"),
          others.map((one) => h("option", { key: one, value: one }, one)),
        ),
      ),
  ];
}
