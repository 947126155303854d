/** A collection of a dump, or a data file as a collection. */
import type { Definition } from "../../model/plan.js";
import type { Namespace } from "../../model/selection.js";
import type { DataFile } from "./input.js";
import type { StoredFile } from "./storage/root.js";

export interface Member extends Namespace {
  /** As the server that was dumped listed it. */
  definition: Definition;
  /** All members of an archive have the same. A view in a folder has none. */
  file?: DataFile | undefined;
  metadata?: StoredFile | undefined;
}

/** A member of which only the name is known so far. */
export interface Candidate extends Namespace {
  load(): Promise<Member>;
}
