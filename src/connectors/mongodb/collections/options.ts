/** Collection options: which ones a target supports, and how an existing collection's differ from the source's. */
import { Raw, toRaw } from "../../../bson/raw.js";
import type { Definition } from "../../../model/plan.js";
import type { Capabilities } from "../connection/capabilities.js";
import { isCapped, type Options, optionsOf } from "./catalog.js";
import { LEGACY_OPTIONS, VALIDATION_OPTIONS } from "./definition.js";
import type { Findings } from "./findings.js";

/** Set on a time series or a clustered collection itself, where other collections have a TTL index. */
export const EXPIRY = "expireAfterSeconds";

/** The consequence of losing each option. */
const EFFECT_OF_MISSING: Readonly<Record<string, string>> = {
  capped: "It grows without limit, does not keep insertion order and cannot be tailed.",
  validator: "Documents are no longer checked as they are written.",
  collation: "Strings compare by their bytes, so queries and unique indexes are sensitive to case and accents.",
  clusteredIndex: "It is an ordinary collection with an _id index.",
  [EXPIRY]: "Documents do not expire.",
};
/** These only qualify one of the options above. */
const QUALIFIERS = ["size", "max", "validationLevel", "validationAction"];
const DEFAULTS: Readonly<Record<string, unknown>> = {
  validationLevel: "strict",
  validationAction: "error",
  capped: false,
};

export function definedOptions(definition: Definition): Options {
  return optionsOf(Raw.fromText(definition.options));
}

export function supportedOptions(options: Options, can: Capabilities, findings: Findings): Options {
  const takes = (name: string): boolean =>
    can.supportsOption(name) && (name !== EXPIRY || options.has("timeseries") || can.supportsOption("clusteredIndex"));
  for (const [name, value] of options) {
    if (takes(name) || QUALIFIERS.includes(name) || value.decode() === false) continue;
    findings.lose(
      "option",
      name,
      "option_unsupported",
      `The target has no "${name}" option, so ${findings.namespace} arrives without it. ${EFFECT_OF_MISSING[name] ?? ""}`.trim(),
    );
  }
  return new Map([...options].filter(([name]) => takes(name)));
}

export function differingOptions(wanted: Options, actual: Options): string[] {
  const plain = (name: string, value: Raw | undefined): string | undefined =>
    JSON.stringify(value?.decode() ?? DEFAULTS[name]);
  return [...new Set([...wanted.keys(), ...actual.keys()])]
    .filter((name) => !LEGACY_OPTIONS.includes(name))
    .filter((name) =>
      name === "validator" || name === "pipeline"
        ? !wanted.get(name)?.equals(actual.get(name))
        : plain(name, wanted.get(name)) !== plain(name, actual.get(name)),
    );
}

export function warnOfDifferences(wanted: Options, actual: Options, findings: Findings): void {
  const names = differingOptions(wanted, actual);
  if (names.length === 0) return;
  const sentences = [
    `${findings.namespace} is already on the target and keeps its own options, which differ from the source's in ${names.join(", ")}.`,
    names.some((name) => VALIDATION_OPTIONS.includes(name)) &&
      "Documents must pass the target's validator, if it has one.",
    names.includes("collation") && "Strings compare, and clash in unique indexes, by the target's collation.",
    isCapped(actual) && "It is capped, so it drops its oldest documents when it is full.",
  ];
  findings.warn("options_differ", sentences.filter(Boolean).join(" "));
}

/**
 * Makes the simple collation explicit. An index that is listed without a collation uses the simple one, but one that is
 * created without a collation inherits the collection's.
 */
export function withExplicitCollation(index: Options, options: Options): Options {
  if (index.has("collation") || !options.has("collation")) return index;
  return new Map([...index, ["collation", toRaw({ locale: "simple" })]]);
}
