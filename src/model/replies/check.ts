/** The reply of `POST /api/checks`. Programs rely on these fields. */
import * as z from "zod";

const flavor = z.enum(["mongodb", "cosmos-ru", "cosmos-vcore", "amazon-documentdb"]);

export const CheckResult = z.object({
  name: z.string().describe('What was tried, such as "collection option: collation".'),
  assumed: z.enum(["yes", "no", "varies"]).describe('What the profile says. Either answer agrees with "varies".'),
  found: z.enum(["yes", "no", "untried"]),
  differs: z.boolean(),
  detail: z.string().optional().describe("What the service answered, or why it was not tried."),
});

export const Check = z.object({
  target: flavor.describe('The service as it was recognised. "cosmos-vcore" is Azure DocumentDB.'),
  profile: flavor.describe("The profile that it is compared with."),
  writes: z.array(z.string()).describe("What the check writes and what that costs, in sentences."),
  notes: z.array(z.string()).describe("What else to know, such as options of the connection string that are ignored."),
  results: z.array(CheckResult).describe("Empty in a dry run."),
  leftBehind: z.array(z.string()).describe("Scratch collections that could not be removed."),
});
