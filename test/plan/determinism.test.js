// Two checks that orchestrators are deterministic: one scans all of their code, and one replays their histories.
// Neither needs a list of their steps.

import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { isDeepStrictEqual } from "node:util";
import { build } from "esbuild";
import fc from "fast-check";
import * as NAMES from "../../dist/functions/names.js";
import { orchestrationTrigger } from "../../dist/local/durable/protocol.js";
import { findFunction, functionsOf } from "../../dist/local/host/core.js";
import { jobWith, startRig } from "./rig.js";

// Imported late, after the rig has installed the host.
const df = await import("durable-functions");

const namesOf = (trigger) => functionsOf(trigger).map(({ name }) => name);
const ORCHESTRATORS = namesOf("orchestrationTrigger");
const YEAR_MS = 365 * 24 * 3_600_000;

/** Between them, these must reach every activity. */
const JOBS = [
  ...["copy", "verify", "repair", "mirror"].map((task) => [jobWith(), task]),
  [jobWith({ verify: "none" })],
  [jobWith({ online: true })],
  [jobWith({ source: { query: "select 1" } })],
  [jobWith({ source: { query: "select 1" }, target: { key: "{id}" } })],
];

const NONDETERMINISTIC =
  /\bDate\.now\b|\bnew Date\b(?!\([^)])|(?<!new )\bDate\(|\bMath\.random\b|\b(?:process|performance|crypto|globalThis|Promise|Intl)\.\w+|\b(?:fetch|setTimeout|setInterval|setImmediate|import|require)\(|\b(?:async|await)\b|\btoLocale\w*/g;

const FUNCTIONS = fileURLToPath(new URL("../../dist/functions/", import.meta.url));
/** In the compiler's output, each statement of a module begins in the first column. */
const STATEMENT_START = /\n(?=[^\s}\])])/;
const KEPT = /^(import|export|const|let|function|async function|class)\b|app\.orchestration\(/;

/** Lets the bundler drop every import that the code left over does not use. */
const withoutSideEffects = {
  name: "without side effects",
  setup: ({ onResolve }) =>
    onResolve({ filter: /./ }, ({ path, resolveDir }) => ({
      ...(path.startsWith(".") ? { path: join(resolveDir, path) } : { path, external: true }),
      sideEffects: false,
    })),
};

/** Lists the non-deterministic APIs used by a module's orchestrators and by everything that they call. */
async function nondeterminismIn(source) {
  const statements = source.split(STATEMENT_START).filter((statement) => KEPT.test(statement));
  const { outputFiles, metafile } = await build({
    stdin: { contents: statements.join("\n").replace(/^export (?!\{|\*)/gm, ""), resolveDir: FUNCTIONS },
    ...{ bundle: true, write: false, metafile: true, format: "esm", plugins: [withoutSideEffects] },
  });
  const imports = Object.values(metafile.outputs).flatMap((output) => output.imports.map(({ path }) => path));
  const code = outputFiles[0].text.replace(/"(?:[^"\\\n]|\\.)*"|\/\*[\s\S]*?\*\/|\/\/.*/g, "");
  return [...imports.filter((path) => path !== "durable-functions"), ...(code.match(NONDETERMINISTIC) ?? [])];
}

/** Records the replays of `act`, and repeats them last to first, a year later and under other settings. */
async function replayedElsewhere(t, activity, act) {
  const replays = [];
  const onReplay = (instance, history, state) =>
    replays.push({ name: instance.name, trigger: orchestrationTrigger(instance, history), state });
  const rig = await startRig({ activity, onReplay });
  t.after(rig.stop);
  await act(rig);

  const differing = new Set();
  const { env } = process;
  t.mock.timers.enable({ apis: ["Date"], now: Date.now() + YEAR_MS });
  process.env = new Proxy({}, { get: () => "changed" });
  try {
    for (const { name, trigger, state } of replays.toReversed()) {
      const { json } = await rig.worker.invoke(findFunction("orchestrationTrigger", name), trigger);
      if (!isDeepStrictEqual(JSON.parse(json), state)) differing.add(name);
    }
  } finally {
    process.env = env;
    t.mock.timers.reset();
  }
  return [...differing];
}

test("no code that an orchestrator can reach reads a clock, a random number, a setting or a server", async () => {
  const sources = readdirSync(FUNCTIONS)
    .filter((name) => name.endsWith(".js"))
    .map((name) => [name, readFileSync(join(FUNCTIONS, name), "utf8")])
    .filter(([, source]) => source.includes("app.orchestration("));
  assert.ok(sources.length > 0);
  for (const [name, source] of sources) assert.deepEqual([name, await nondeterminismIn(source)], [name, []]);
});

test("every history gives the same decisions at another time, in another order and under other settings", async (t) => {
  const randoms = fc.sample(fc.noBias(fc.nat(99)), { seed: 7, numRuns: 1000 });
  const called = [];
  let behaviour;
  const succeeding = () => ({ next: "done", lanes: 2 });
  const flaky = ({ faults }) => {
    const random = randoms[called.length % randoms.length];
    if (random < 10) throw new Error("The worker died.");
    if (random < 20) return { next: "retry", faults: faults + 1 };
    if (random < 22) return { next: "stop", failure: { code: "unreachable", message: "Away." } };
    return random < 50 ? { next: "more" } : succeeding();
  };
  const lost = ({ step }) => (step === "copy" ? Promise.reject(new Error("Timed out.")) : succeeding());
  const long = ({ step }) =>
    step === "copy" && called.length % 50 > 0 ? { next: "more" } : { next: "done", lanes: 1 };
  const runs = [
    ...JOBS.flatMap((job) => [succeeding, flaky].map((variant) => [variant, job])),
    ...[lost, long].map((variant) => [variant, JOBS[0]]),
  ];

  const activity = async (call, name) => {
    called.push(name);
    return behaviour(call);
  };
  const differing = await replayedElsewhere(t, activity, async (rig) => {
    for (const [index, [variant, job]] of runs.entries()) {
      behaviour = variant;
      await rig.run(`job${index}`, ...job);
    }
    behaviour = flaky;
    await rig.run("earlier", jobWith(), "copy", NAMES.MIGRATION);
    behaviour = succeeding;
    for (const name of ORCHESTRATORS.filter((name) => !Object.values(NAMES).includes(name))) {
      await rig.orchestrate(name, name, { id: "job" });
    }
  });
  assert.deepEqual(differing, []);
  const unreached = namesOf("activityTrigger").filter((name) => !called.includes(name));
  assert.deepEqual(unreached, [], `Add a job to JOBS that reaches ${unreached.join(", ")}.`);
});

test("the code scan finds each kind of non-determinism", async () => {
  const faults = {
    "Date.now()": "Date.now",
    "new Date()": "new Date",
    "Math.random()": "Math.random",
    "process.env.LANES": "process.env",
    "crypto.randomUUID()": "crypto.randomUUID",
    "async () => 1": "async",
    "readFileSync(0)": "node:fs",
    "isLiveOrStarting(input)": "Date.now",
    "new Date(5)": undefined,
  };
  for (const [code, found] of Object.entries(faults)) {
    const source = [
      'import { readFileSync } from "node:fs";',
      'import { isLiveOrStarting } from "../service/liveness.js";',
      `function helper(input) {\n  return ${code};\n}`,
      "app.timer('t', () => Math.random());",
      "df.app.orchestration('o', function* () {\n  yield helper();\n});",
    ];
    const findings = await nondeterminismIn(source.join("\n"));
    assert.ok(found ? findings.includes(found) : findings.length === 0, `${code}: ${findings}`);
  }
});

test("replaying finds non-determinism that a run on one machine does not show", async (t) => {
  const tomorrow = Date.now() + YEAR_MS / 365;
  let ended = false;
  const readings = {
    clock: () => Date.now() > tomorrow,
    setting: () => process.env.LANES ?? 4,
    memory: () => ended,
    sound: () => 1,
  };
  for (const [name, read] of Object.entries(readings)) {
    df.app.orchestration(name, function* (context) {
      yield context.df.callActivity("copyRange", read());
      if (name === "memory") ended = true;
    });
  }
  const differing = await replayedElsewhere(
    t,
    async () => null,
    (rig) => Promise.all(Object.keys(readings).map((name) => rig.orchestrate(name, name, null))),
  );
  assert.deepEqual(differing.sort(), ["clock", "memory", "setting"]);
});
