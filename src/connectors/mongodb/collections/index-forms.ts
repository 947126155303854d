/** The forms in which an index is asked for: the target's own, and simpler ones if it refuses that. */
import { fields, type Raw, toRaw } from "../../../bson/raw.js";
import type { Capabilities } from "../connection/capabilities.js";
import { type Options, optionsOf } from "./catalog.js";
import { isText, isUnique } from "./index-spec.js";
import { subsetsOf } from "./losses.js";

/** Without one of these, an index still serves, and refuses or deletes no document that the source's would keep. */
const DISPENSABLE = [
  "storageEngine",
  "2dsphereIndexVersion",
  "textIndexVersion",
  "hidden",
  "language_override",
  "default_language",
  "collation",
];
/** These limit the documents that an index covers. A unique or TTL index must not cover more. */
const SELECTIVE = ["sparse", "partialFilterExpression"];
/** Each form costs a request, and their number doubles with each option. */
const MAX_FORMS = 32;

/** The whole index first. What a later form leaves out is reported when the index is read back. */
export function formsOf(index: Options, can: Capabilities): Options[] {
  const whole = isText(index) && !can.listedTextIndexes ? withFieldsInKey(index) : index;
  // Indexes for Cosmos DB were adapted in the plan.
  if (can.requestUnits) return [whole];
  const constrains = isUnique(index) || index.has("expireAfterSeconds");
  const optional = [...DISPENSABLE, ...(constrains ? [] : SELECTIVE)].filter((name) => whole.has(name));
  return subsetsOf(optional)
    .slice(0, MAX_FORMS)
    .map((left) => new Map([...whole].filter(([name]) => !left.includes(name))));
}

/**
 * A text index as an application asks for it. `listIndexes` gives `_fts` and `_ftsx` in place of its fields, from which
 * Azure DocumentDB builds an ordinary index. The version is left to the server.
 */
function withFieldsInKey(index: Options): Options {
  const weighted = [...optionsOf(index.get("weights") ?? toRaw({})).keys()];
  const paths = weighted.includes("$**") ? ["$**"] : weighted;
  const key = fields((index.get("key") ?? toRaw({})).bytes).flatMap(([path, kind]): [string, Raw][] => {
    if (path === "_fts") return paths.map((text) => [text, toRaw("text")]);
    return path === "_ftsx" ? [] : [[path, kind]];
  });
  const form = new Map(index).set("key", toRaw(new Map(key)));
  form.delete("textIndexVersion");
  return form;
}
