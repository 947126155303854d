/** The collection options that one release of MongoDB has and another lacks, as far as its version tells. */
import { field, toRaw } from "../../../bson/raw.js";
import type { Options } from "../collections/catalog.js";
import type { Findings } from "../collections/findings.js";
import { EXPIRY } from "../collections/options.js";
import { numberOf } from "./legacy-indexes.js";
import type { Release } from "./release.js";

const IMAGES = "changeStreamPreAndPostImages";
/** Before 6.2, a server rounds a capped collection's size up to a multiple of this. */
const CAPPED_STEP = 256;

/** Changes `options` in place. */
export function fitOptions(options: Options, release: Release, findings: Findings): void {
  const lose = (name: string, sentences: string): void => {
    options.delete(name);
    findings.lose("option", name, "option_unsupported", `${findings.namespace} arrives without "${name}"${sentences}`);
  };
  const noImages = "Its change streams cannot return a document as it was before a change.";

  if (options.has("recordPreImages") && (release.is("6.2") || !release.allows("4.4"))) {
    if (!options.get("recordPreImages")?.decode()) options.delete("recordPreImages");
    else if (!release.allows("6.0")) lose("recordPreImages", `, which the target lacks. ${noImages}`);
    else {
      lose("recordPreImages", `, which MongoDB has removed. It gets "${IMAGES}", which replaces that option.`);
      options.set(IMAGES, toRaw({ enabled: true }));
    }
  }
  const images = options.get(IMAGES);
  // Turned off by collMod, it is still listed. Created so, it is not.
  if (images && !field(images.bytes, "enabled")?.decode()) options.delete(IMAGES);
  else if (images && !release.allows("6.0")) lose(IMAGES, `, which needs MongoDB 6.0. ${noImages}`);

  if (options.has("clusteredIndex") && release.is("6.0") && !release.allows("6.0")) {
    lose("clusteredIndex", ", which the target's feature compatibility version does not allow. It has an _id index.");
    if (options.has(EXPIRY)) lose(EXPIRY, ", which only a clustered collection can have. Documents do not expire.");
  }
  if (options.get("validationAction")?.decode() === "errorAndLog" && !release.allows("8.1")) {
    const message = `${findings.namespace} gets the validationAction "error" in place of "errorAndLog", which needs MongoDB 8.1. Invalid documents are refused, but not logged.`;
    findings.lose("option", "validationAction", "option_unsupported", message);
    options.set("validationAction", toRaw("error"));
  }
  if (options.has("encryptedFields")) {
    const fix = "To use Queryable Encryption on the target, decrypt and insert the documents with your application.";
    lose("encryptedFields", `, because such a collection refuses copied documents. Values stay encrypted. ${fix}`);
  }
  const size = numberOf(options.get("size"));
  if (size && size % CAPPED_STEP !== 0 && !release.allows("6.2")) {
    options.set("size", toRaw(CAPPED_STEP * Math.ceil(size / CAPPED_STEP)));
  }
}
