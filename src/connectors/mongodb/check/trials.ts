/** One thing that a profile assumes, and how its answer is recorded. */
import type { CheckResult } from "../../../model/check.js";
import type { Features, Profile } from "../../../model/profiles/profile.js";
import type { Namespace } from "../../../model/selection.js";
import { isDenied } from "../connection/errors.js";
import { isRefusal, type Scratch } from "./scratch.js";

/** Whether the service has it, or why that cannot be told. */
export type Finding = boolean | { untried: string };

export interface Trial {
  name: string;
  assumed: boolean | "varies";
  /** A refusal that it throws counts as "no". */
  run(): Promise<Finding> | Finding;
}

export interface TrialContext {
  scratch: Scratch;
  /** An ordinary collection, which is empty until the query trials fill it. */
  main: Namespace;
  profile: Profile;
  features: Features<boolean>;
  /** Further collections may be created. */
  mayCreate: boolean;
}

export async function resultOf({ name, assumed, run }: Trial): Promise<CheckResult> {
  const word = (value: boolean): "yes" | "no" => (value ? "yes" : "no");
  let [finding, detail]: [Finding, string | undefined] = [false, undefined];
  try {
    finding = await run();
  } catch (error) {
    if (isDenied(error)) finding = { untried: "The user is not allowed to try it." };
    else if (isRefusal(error)) detail = `${error.serverMessage} (code ${error.serverCode})`;
    else throw error;
  }
  const about = { name, assumed: assumed === "varies" ? assumed : word(assumed) };
  if (typeof finding === "object") return { ...about, found: "untried", differs: false, detail: finding.untried };
  if (!finding) detail ??= "It was accepted, without that effect.";
  return { ...about, found: word(finding), differs: assumed === !finding, ...(detail && { detail }) };
}
