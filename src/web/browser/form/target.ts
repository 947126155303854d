/** The form's target fields, for MongoDB or Cosmos DB, and for Redis. */
import { type Child, h } from "../dom.js";
import { notice } from "../ui/widgets.js";
import { type FormShape, readsRows } from "./draft.js";
import type { Inputs } from "./inputs.js";

export function mongoTarget(inputs: Inputs, shape: FormShape): Child {
  const { database, sqlKind, collections } = inputs.draft;
  const [{ fromSql, fromFiles }, rows] = [shape, readsRows(shape)];
  return [
    (rows || database !== "") &&
      inputs.text("targetDatabase", "Target database", {
        required: fromSql,
        placeholder: fromFiles ? "a dump's own" : database,
      }),
    (rows || collections.length === 1) &&
      inputs.text("targetCollection", "Target collection", {
        required: fromSql && sqlKind === "query",
        placeholder: fromFiles ? "the file's name" : collections[0],
      }),
    rows &&
      inputs.text("documentId", "Document id", {
        placeholder: "{CustomerID}-{AddressID}",
        hint: `Columns in braces. ${fromSql ? "Leave it empty if a column is named _id." : "Without it, rows that lack an _id get one."}`,
      }),
    h(
      "div.row",
      {},
      inputs.text("shardKey", "Shard key", { placeholder: "none" }),
      inputs.integer("throughput", "Throughput in RU/s", { placeholder: "default" }),
    ),
    h("p.hint", {}, "Both are for each collection that the job creates in Cosmos DB. The plan suggests shard keys."),
  ];
}

export function redisTarget(inputs: Inputs, shape: FormShape): Child {
  return [
    !readsRows(shape) &&
      inputs.draft.collections.length !== 1 &&
      notice("warn", "Redis takes one collection", "Choose a database, and tick one."),
    inputs.text("key", "Key", {
      required: true,
      placeholder: "customer:{CustomerID}",
      hint: "Columns or fields in braces.",
    }),
    inputs.select("format", "Stored as", [
      ["json", "JSON"],
      ["hash", "A hash"],
      ["string", "A string"],
    ]),
    inputs.draft.format === "string" && inputs.text("value", "Value", { placeholder: "{CompanyName}" }),
    inputs.text("ttlSeconds", "Seconds until a key expires", { placeholder: "never", hint: "Or a time, such as 1h." }),
  ];
}
