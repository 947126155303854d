/** Collection options: which ones a target supports, and how an existing collection's differ from the source's. */
import { Raw, toRaw } from "../../../bson/raw.js";
import type { Definition } from "../../../model/plan.js";
import type { Capabilities } from "../connection/capabilities.js";
import { comparable } from "../versions/comparable.js";
import { isCapped, type Options, optionsOf } from "./catalog.js";
import { LEGACY_OPTIONS, VALIDATION_OPTIONS } from "./definition.js";
import type { Findings } from "./findings.js";
import { hasSettings, isSameValue } from "./same-value.js";

/** Set on a time series or a clustered collection itself, where other collections have a TTL index. */
export const EXPIRY = "expireAfterSeconds";

/** The consequence of losing each option. */
const EFFECT_OF_MISSING: Readonly<Record<string, string>> = {
  capped: "It grows without limit, does not keep insertion order and cannot be tailed.",
  validator: "Documents are no longer checked as they are written.",
  collation: "Strings compare by their bytes, so queries and unique indexes are sensitive to case and accents.",
  changeStreamPreAndPostImages: "Change events do not carry the document as it was before the change.",
  clusteredIndex: "It is an ordinary collection with an _id index.",
  [EXPIRY]: "Documents do not expire.",
};
/** Options that only qualify another, each with that one. */
export const QUALIFIERS: ReadonlyMap<string, string> = new Map([
  ["size", "capped"],
  ["max", "capped"],
  ["validationLevel", "validator"],
  ["validationAction", "validator"],
]);
const NO_MAX = 2 ** 31 - 1;
const DEFAULTS: Readonly<Record<string, unknown>> = {
  validationLevel: "strict",
  validationAction: "error",
  capped: false,
};

export function definedOptions(definition: Definition): Options {
  return optionsOf(Raw.fromText(definition.options));
}

export function effectOfMissingOption(name: string): string {
  return EFFECT_OF_MISSING[name] ?? "";
}

/** Whether an option with this value does anything. Servers list some that are turned off or empty. */
export function hasEffect(value: Raw): boolean {
  return !["false", "{}", "[]", '{"enabled":false}'].includes(JSON.stringify(value.decode()));
}

/** The options that were asked for and are not listed so. One whose qualifier differs counts as lost itself. */
export function lostOptions(asked: Options, listed: Options): string[] {
  const isKept = (name: string, stored: Raw): boolean => {
    const value = comparable(name, stored);
    const theirs = comparable(name, listed.get(name)) ?? (name in DEFAULTS ? toRaw(DEFAULTS[name]) : undefined);
    if (!value || !hasEffect(value) || (name === "clusteredIndex" && theirs)) return true;
    // A server rounds a capped collection's size up, and lists no limit as no `max` or a very large one.
    if (name === "size") return Number(theirs?.decode()) >= Number(value.decode());
    if (name === "max" && !(Number(value.decode()) > 0 && Number(value.decode()) < NO_MAX)) return true;
    return name === "validator" || name === "pipeline" ? isSameValue(value, theirs) : hasSettings(value, theirs);
  };
  const names = [...asked]
    .filter(([name, value]) => !isKept(name, value))
    .map(([name]) => QUALIFIERS.get(name) ?? name);
  return [...new Set(names)].filter((name) => hasEffect(asked.get(name) ?? toRaw(false)));
}

export function supportedOptions(options: Options, can: Capabilities, findings: Findings): Options {
  const takes = (name: string): boolean =>
    can.supportsOption(name) && (name !== EXPIRY || options.has("timeseries") || can.supportsOption("clusteredIndex"));
  for (const [name, value] of options) {
    if (takes(name) || QUALIFIERS.has(name) || !hasEffect(value)) continue;
    findings.lose(
      "option",
      name,
      "option_unsupported",
      `The target has no "${name}" option, so ${findings.namespace} arrives without it. ${effectOfMissingOption(name)}`.trim(),
    );
  }
  return new Map([...options].filter(([name]) => takes(name)));
}

export function differingOptions(wanted: Options, actual: Options): string[] {
  const plain = (name: string, value: Raw | undefined): string | undefined =>
    JSON.stringify(comparable(name, value)?.decode() ?? DEFAULTS[name]);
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
  const [message, lost] = [sentences.filter(Boolean).join(" "), lostOptions(wanted, actual)];
  if (lost.length > 0) findings.lose("option", lost.join("+"), "options_differ", message);
  else findings.warn("options_differ", message);
}

/**
 * Makes the simple collation explicit. An index that is listed without a collation uses the simple one, but one that is
 * created without a collation inherits the collection's.
 */
export function withExplicitCollation(index: Options, options: Options): Options {
  if (index.has("collation") || !options.has("collation")) return index;
  return new Map([...index, ["collation", toRaw({ locale: "simple" })]]);
}
