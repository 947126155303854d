/** Classifies SQL Server's errors. */
import type { Diagnosis } from "../dialect.js";

/** An error from the server. It keeps the error number, which the driver omits from a failed login. */
export class ServerError extends Error {
  constructor(
    readonly number: number,
    message: string,
    readonly severity: number,
  ) {
    super(message);
  }
}

const KINDS: readonly [Diagnosis["kind"], readonly number[]][] = [
  ["login", [18452, 18456, 18470, 18486, 18487, 18488, 40532, 40615, 47073]],
  ["database", [911, 916, 4060, 4063]],
  ["denied", [229, 230, 262, 297, 300]],
  ["columns", [8155, 8156]],
  // Deadlocks, lock time-outs, shutdowns and fail-overs, and Azure SQL's limits and moves. 40613 and 42108 are also
  // what a paused serverless database says while it wakes.
  [
    "retryable",
    [
      596, 601, 615, 921, 922, 926, 976, 983, 1204, 1205, 1222, 3960, 4221, 6005, 8645, 10922, 10928, 10929, 10936,
      17142, 17809, 18401, 40143, 40166, 40197, 40501, 40540, 40613, 42108, 42109, 49918, 49919, 49920,
    ],
  ],
];
/** At this severity and above, the server also closes the connection. */
const FATAL_SEVERITY = 20;

const FIXES: Readonly<Record<number, string>> = {
  40613: "A paused serverless database takes about a minute to wake.",
  40615: "Add this machine's address to the server's firewall rules.",
  47073: "Connect through the server's private endpoint, or allow public access to it.",
};

export function diagnose(error: unknown): Diagnosis | undefined {
  if (!(error instanceof ServerError)) return undefined;
  const { number, message, severity } = error;
  const named = /'(.*?)'(?!\w)/.exec(message)?.[1];
  const [table, column] = [number === 208 ? named : undefined, number === 207 ? named : undefined];
  const listed = KINDS.find(([, numbers]) => numbers.includes(number))?.[0];
  const kind = (table ?? column) ? "name" : (listed ?? (severity >= FATAL_SEVERITY ? "retryable" : "statement"));
  const fix = /token-identified/.test(message)
    ? "In the database, run CREATE USER [the identity's name] FROM EXTERNAL PROVIDER, and add it to db_datareader."
    : FIXES[number];
  return { kind, detail: `${message.replace(/\.$/, "")} (error ${number})`, fix, table, column };
}
