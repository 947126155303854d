/** The form's fields for the sources that give rows: SQL and files. */
import { type Child, h } from "../dom.js";
import { type FormShape, isIncremental } from "./draft.js";
import type { Inputs } from "./inputs.js";

export function sqlSource(inputs: Inputs, shape: FormShape): Child {
  return [
    inputs.choice("sqlKind", "Read", [
      ["query", "A query"],
      ["table", "A whole table"],
    ]),
    inputs.draft.sqlKind === "query"
      ? inputs.code("query", "Query", { rows: 6, required: true, placeholder: "select …", hint: "It runs read-only." })
      : inputs.text("table", "Table", { required: true, placeholder: "schema.table" }),
    inputs.text("partitionKey", "Split on column", {
      hint: "Optional. With one, ranges are read in parallel and can resume.",
    }),
    inputs.text("incrementalColumn", "Watermark column", {
      placeholder: "none: every run reads every row",
      hint: "A time, number or rowversion that rises whenever a row is written. Later runs read only changed rows.",
    }),
    isIncremental(inputs.draft, shape) &&
      h(
        "div.row",
        {},
        inputs.text("overlapSeconds", "Overlap", { placeholder: "5 min", hint: "Read again before the watermark." }),
        inputs.text("fullEvery", "Full run", { placeholder: "never", hint: "Cron, or daily. Only it finds deletes." }),
      ),
    !shape.toRedis && typesInput(inputs),
  ];
}

export function fileSource(inputs: Inputs): Child {
  return [
    inputs.text("path", "Path", {
      required: true,
      placeholder: "exports/people.csv",
      hint: "A dump's folder or archive, or a BSON, JSON, CSV or TSV file, under the connection's root. The root is a dot.",
    }),
    inputs.code("include", "Only these collections", {
      rows: 2,
      placeholder: "all",
      hint: "For a dump or a folder. One on each line, such as shop.orders or shop.*",
    }),
    typesInput(inputs),
  ];
}

function typesInput(inputs: Inputs): Child {
  return inputs.code("types", "Types", {
    rows: 2,
    placeholder: "lines.price: decimal\nborn: date(dd/MM/yyyy)",
    hint: "Optional. On each line, a column or dotted path and its type: string, int, long, double, decimal, bool, date, objectId or json.",
  });
}
