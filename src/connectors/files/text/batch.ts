/** What the text formats share in making a batch of rows. Its documents are views of one writer's buffer. */
import { Type } from "../../../bson/raw.js";
import type { TypePath } from "../../../bson/types/paths.js";
import type { Warning } from "../../../model/status.js";
import type { ReadRequest } from "../format.js";

/** A batch ends at this many bytes of BSON or rows, however much text is at hand. */
export const BATCH = { bytes: 2 * 2 ** 20, rows: 20_000 } as const;
/** The length of the element `_id` with an ObjectId. */
export const ID_BYTES = 17;
export const NOT_UTF8 = "It has bytes that are not valid in the file's encoding. Save the file as UTF-8";

const ID_HEAD = Buffer.from([Type.objectId, ...Buffer.from("_id\0")]);

/** Writes the element `_id` for the row that starts at `offset` in the file. */
export function putId(out: Buffer, at: number, offset: number, request: Pick<ReadRequest, "writeId">): void {
  for (let index = 0; index < ID_HEAD.length; index++) out[at + index] = ID_HEAD[index] as number;
  request.writeId(out, at + ID_HEAD.length, offset);
}

/** Quotes the first few names. */
export function listed(names: readonly string[]): string {
  const shown = names.slice(0, 5).map((name) => JSON.stringify(name.slice(0, 80)));
  return shown.join(", ") + (names.length > shown.length ? ` and ${names.length - shown.length} more` : "");
}

export function unusedTypes(types: TypePath | undefined, where: string): Warning[] {
  const paths = types?.unused() ?? [];
  const message = `source.types names ${listed(paths)}, not found in ${where}. Check the spelling and the case.`;
  return paths.length > 0 ? [{ code: "type_unused", message }] : [];
}
