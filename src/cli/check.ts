/** The `check` command: says what it will write, and prints where the target differs from its profile. */
import type { Check, CheckResult } from "../model/check.js";
import { connectionNamed } from "../model/connections.js";
import { type CheckRequest, parseCheckRequest } from "../model/input/check-request.js";
import { PROFILES } from "../model/profiles/index.js";
import { counted } from "../model/replies/wording.js";
import { CONNECTION_NAME } from "../model/schema.js";
import { type App, withApp } from "./app.js";
import { ExitCode, exit } from "./exit.js";
import { loadSettings } from "./files.js";
import type { CommonOptions } from "./host.js";
import { onExitSignal, stopChecks } from "./shutdown.js";
import { printMessage, printResult } from "./terminal.js";
import { registerUri } from "./uris.js";

type CheckOptions = CommonOptions & Omit<CheckRequest, "connection"> & { dryRun?: boolean };

export async function check(target: string, options: CheckOptions): Promise<never> {
  loadSettings();
  const connection = CONNECTION_NAME.test(target) ? target : registerUri(target, "TARGET");
  const { database, profile, allOptions } = options;
  const request = parseCheckRequest(Buffer.from(JSON.stringify({ connection, database, profile, allOptions })));
  // Throws for an unknown connection, before time is spent on starting a host.
  if (options.url === undefined) connectionNamed(connection);

  let writingIn: App | undefined;
  let signalExitCode: number | undefined;
  onExitSignal((code) => {
    if (writingIn?.kind === "own" && signalExitCode === undefined) {
      signalExitCode = code;
      printMessage("Stopping, and removing the scratch collections.");
      return void stopChecks();
    }
    if (writingIn?.kind === "own") printMessage('Stopped at once. Drop the collections named "cosmoferry_check_…".');
    else if (writingIn) printMessage("Stopped. The app finishes the check, and removes its scratch collections.");
    process.exit(code);
  });

  const result = await withApp(options, { connections: [connection], startsWork: true }, async (app) => {
    const announced = await app.api.check(request, true);
    printMessage(`Checking ${PROFILES[announced.target].name}.`, ...announced.notes, ...announced.writes);
    if (options.dryRun) return announced;
    writingIn = app;
    return app.api.check(request, false).catch((error: unknown) => {
      if (signalExitCode === undefined || !(error instanceof Error)) throw error;
      printMessage(error.message);
      return exit(signalExitCode);
    });
  });
  printResult(options, result, () => (options.dryRun ? ["Nothing was written."] : describe(result)));
  if (result.leftBehind.length > 0) return exit(ExitCode.failed);
  return exit(result.results.some(({ differs }) => differs) ? ExitCode.incomplete : ExitCode.succeeded);
}

function describe({ profile, results, leftBehind }: Check): string[] {
  const section = (title: string, chosen: CheckResult[], answer: (result: CheckResult) => string): string[] =>
    chosen.length > 0
      ? ["", title, ...chosen.map((one) => `  - ${one.name}: ${answer(one)}${one.detail ?? ""}`.trimEnd())]
      : [];
  const tried = results.filter(({ found }) => found !== "untried");
  const differing = tried.filter(({ differs }) => differs);
  const outcome = differing.length > 0 ? `${counted(differing.length, "difference")} from` : "No difference from";
  return [
    `${outcome} the profile of ${PROFILES[profile].name}, in ${counted(tried.length, "trial")}.`,
    ...section("Differs", differing, ({ assumed, found }) => `the profile says ${assumed}, the service ${found}. `),
    ...section(
      "Varies, so jobs ask and read back",
      tried.filter(({ assumed }) => assumed === "varies"),
      ({ found }) => `${found}. `,
    ),
    ...section(
      "Not tried",
      results.filter(({ found }) => found === "untried"),
      () => "",
    ),
    "",
    leftBehind.length > 0
      ? `Drop ${leftBehind.join(", ")}, which could not be removed.`
      : "The scratch collections are removed.",
  ];
}
