/** Sorts change events into changed documents, changed definitions, and drops and renames. */
import { field, fieldAt, type Raw } from "../../../bson/raw.js";
import { BrokenStream, type Changes } from "../../../model/contracts/change-capture.js";
import { type Namespace, nameOf } from "../../../model/selection.js";

export type ClassifiedEvents = Pick<Changes, "documents" | "redefined" | "schemaChanges">;

const DOCUMENT_OPERATIONS = new Map<string, Changes["documents"][number]["kind"]>([
  ["insert", "insert"],
  ["update", "update"],
  ["replace", "update"],
  ["delete", "delete"],
]);

export function classify(events: readonly Buffer[], inScope: (namespace: Namespace) => boolean): ClassifiedEvents {
  const { documents, redefined, schemaChanges }: ClassifiedEvents = { documents: [], redefined: [], schemaChanges: [] };
  for (const event of events) {
    const kind = textOf(field(event, "operationType"));
    const namespace = namespaceAt(event, "ns");
    if (kind === "invalidate")
      throw new BrokenStream("source_restructured", "What the job follows was dropped or renamed in the source.");
    if (kind === "rename") {
      const to = namespaceAt(event, "to");
      const what = `${nameOf(namespace)} was renamed to ${nameOf(to)}`;
      if (inScope(namespace)) schemaChanges.push({ namespace, what, arrives: false });
      if (inScope(to)) schemaChanges.push({ namespace: to, what, arrives: true });
      continue;
    }
    // A dropDatabase event follows a drop event for each collection, so it can be ignored.
    if (namespace.collection === "" || !inScope(namespace)) continue;
    const operation = DOCUMENT_OPERATIONS.get(kind);
    if (operation) documents.push({ namespace, id: fieldAt(event, ["documentKey", "_id"]) as Raw, kind: operation });
    else if (kind === "drop") schemaChanges.push(dropOf(namespace));
    else redefined.push(namespace);
  }
  return { documents, redefined, schemaChanges };
}

export function dropOf(namespace: Namespace, how = "dropped"): Changes["schemaChanges"][number] {
  return { namespace, what: `${nameOf(namespace)} was ${how}`, arrives: false };
}

export function isEmpty({ documents, redefined, schemaChanges }: ClassifiedEvents): boolean {
  return documents.length + redefined.length + schemaChanges.length === 0;
}

function namespaceAt(event: Buffer, name: "ns" | "to"): Namespace {
  return { database: textOf(fieldAt(event, [name, "db"])), collection: textOf(fieldAt(event, [name, "coll"])) };
}

function textOf(string: Raw | undefined): string {
  return string?.bytes.toString("utf8", 4, string.bytes.length - 1) ?? "";
}
