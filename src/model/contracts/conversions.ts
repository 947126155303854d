import type { Warning } from "../status.js";

/** A feed whose conversion of a row can lose something without rejecting it. */
export interface Converting {
  /** One warning for each `loss` in the rows that this feed has converted so far. */
  conversionWarnings?(): Warning[];
}
