/** Translates a source's definition into one with the same meaning on the target, and names what is lost. */
import type { Definition } from "../../../model/plan.js";
import type { Capabilities } from "../connection/capabilities.js";
import type { Options } from "./catalog.js";
import type { Findings } from "./findings.js";
import { supportedOptions } from "./options.js";

/** A definition, parsed. */
export interface Parts {
  type: Definition["type"];
  options: Options;
  indexes: Options[];
}

/** Leaves its argument as it is, and reports each loss with `findings.lose`. */
export type Translation = (parts: Parts, target: Capabilities, findings: Findings) => Parts;

const TRANSLATIONS: readonly Translation[] = [
  (parts, target, findings) => ({ ...parts, options: supportedOptions(parts.options, target, findings) }),
];

export function translate(parts: Parts, target: Capabilities, findings: Findings): Parts {
  return TRANSLATIONS.reduce((translated, translation) => translation(translated, target, findings), parts);
}
