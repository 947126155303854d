/** What the first rows of a load say about its rejects: rows that cannot be converted, and ids that repeat. */
import { identityOf } from "../../bson/id-identity.js";
import { idOf, type Raw } from "../../bson/raw.js";
import { type Feed, MissingColumn, type UnfitRow } from "../../model/contracts/feed.js";
import { Refusal } from "../../model/errors.js";
import { documentsLoss } from "../../model/losses.js";
import { suggestion } from "../../model/nearest.js";
import { counted, number } from "../../model/replies/wording.js";
import { nameOf } from "../../model/selection.js";
import type { Warning } from "../../model/status.js";

export interface Preview<Row> {
  /** The rows that could be encoded. */
  documents: Buffer[];
  unfit: { row: Row; error: UnfitRow }[];
  rows: number;
  /** These are all of the feed's rows. */
  whole: boolean;
}

/** Refuses a key that names a field which no document has, as a key with an unknown SQL column is refused. */
export function checkPreview<Row>(feed: Feed<Row>, { documents, unfit, rows, whole }: Preview<Row>): Warning[] {
  const seen = `${whole ? "the" : "the first"} ${counted(rows, "row")}`;
  const [first] = unfit;
  if (first?.error instanceof MissingColumn && !feed.reading.columns) {
    const { column, field } = first.error;
    const isMissing = ({ error }: { error: UnfitRow }): boolean =>
      error instanceof MissingColumn && error.column === column;
    if (documents.length === 0 && unfit.every(isMissing)) {
      const known = feed.reading.texts(first.row).map(([name]) => name);
      const message = `${field} names the field "${column}", which is missing or null in ${seen}.${suggestion(column, known)}`;
      throw new Refusal("unknown_column", message);
    }
  }
  const ids = new Set(documents.map((document) => identityOf(idOf(document) as Raw)));
  const repeats = documents.length - ids.size;
  const messages = [
    first && `${number(unfit.length)} of ${seen} would be rejected. The first: ${first.error.message}.`,
    repeats > 0 &&
      `${number(repeats)} of ${seen} would be rejected, since an earlier row has the same key or id. Build it from columns that are unique together.`,
  ];
  const namespace = nameOf(feed.namespace);
  return messages.flatMap((message) =>
    message ? [{ code: "rejects_expected", namespace, message, loss: documentsLoss(namespace) }] : [],
  );
}
