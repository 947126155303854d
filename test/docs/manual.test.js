// Checks what the manual says against the product. None of this needs a server.

import assert from "node:assert/strict";
import { existsSync, readdirSync } from "node:fs";
import { join, posix } from "node:path";
import { test } from "node:test";
import Ajv from "ajv/dist/2020.js";
import { parse as parseJsonc } from "jsonc-parser";
import { parseJob } from "../../dist/model/input/parse.js";
import { metricsText } from "../../dist/telemetry/metrics.js";
import { FLAGS, parseArguments, SUBCOMMANDS } from "./command-parser.js";
import { captures, firstColumn, inPages, PAGES, ROOT, read, SOURCE } from "./pages.js";

const fitsSchema = new Ajv().compile(JSON.parse(read("schemas/job.schema.json")));

/** Runs `check` on each `[path, item]`, and reports all failures together. */
function checkEach(found, check) {
  assert.ok(found.length > 0, "The manual has nothing of this kind, so the search for it must be broken.");
  const failures = found.flatMap(([path, item]) => {
    try {
      check(item, path);
      return [];
    } catch (error) {
      return [`${path}: ${item}: ${error.message}`];
    }
  });
  assert.deepEqual(failures, []);
}

function assertSameNames(documented, real) {
  const without = (names, others) => [...new Set(names)].filter((name) => !others.includes(name));
  assert.deepEqual(
    { notInTheManual: without(real, documented), notInTheProduct: without(documented, real) },
    { notInTheManual: [], notInTheProduct: [] },
  );
}

const linksOf = ({ prose }) => captures(prose, /\]\(([^)]+)\)/g).filter((link) => !/^https?:/.test(link));

/** The anchors that GitHub gives to a page's headings. */
function anchorsOf({ prose }) {
  return captures(prose, /^#+ (.*)$/gm).map((heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );
}

test("every relative link and anchor resolves", () => {
  checkEach(inPages(linksOf), (link, from) => {
    const [file, anchor] = link.split("#");
    const path = file ? posix.join(posix.dirname(from), file) : from;
    assert.ok(existsSync(join(ROOT, path)), "no such file");
    if (anchor !== undefined) assert.ok(anchorsOf(PAGES.get(path)).includes(anchor), "no such heading");
  });
});

test("the README links to every page", () => {
  const linked = linksOf(PAGES.get("README.md")).filter((link) => link.endsWith(".md"));
  assertSameNames(["README.md", ...linked], [...PAGES.keys()]);
});

test("the command's parser accepts every command line", () => {
  const lines = inPages(({ snippets }) => snippets.flatMap((code) => captures(code, /(?:^| )cosmoferry (.+)/g)));
  checkEach(lines, parseArguments);
  for (const wrong of ["mirror A B", "plan job.json --force", "copy A B --mode merge", "schedules show"]) {
    assert.throws(() => parseArguments(wrong), { exitCode: 1 }, wrong);
  }
});

test("the command-line reference has every subcommand and flag, and no other flag", () => {
  const cells = firstColumn("docs/reference/cli.md");
  assertSameNames(captures(cells.join(" "), /(--[\w-]+)/g), FLAGS);
  assert.deepEqual(
    SUBCOMMANDS.filter((name) => !cells.some((cell) => `${cell} `.includes(`${name} `))),
    [],
  );
});

test("every npm script that is named exists", () => {
  const { scripts } = JSON.parse(read("package.json"));
  const named = inPages(({ snippets }) => snippets.flatMap((code) => captures(code, /\bnpm run (?:-s )?(\S+)/g)));
  checkEach(named, (name) => assert.ok(Object.hasOwn(scripts, name), "no such script"));
});

test("every JSON block is a valid job, including its schedule", () => {
  const jobs = inPages(({ blocks }) => blocks.filter(({ language }) => /^json/.test(language)).map(({ code }) => code));
  checkEach(jobs, (job) => {
    parseJob(Buffer.from(job));
    assert.ok(fitsSchema(parseJsonc(job)), JSON.stringify(fitsSchema.errors));
  });
});

test("every example file that a command names exists", () => {
  const named = inPages(({ snippets }) => snippets.flatMap((code) => captures(code, /(examples\/\S+)/g)));
  checkEach(named, (path) => assert.ok(existsSync(join(ROOT, path)), "no such file"));
});

for (const name of readdirSync(join(ROOT, "examples"))) {
  const text = read(`examples/${name}`);
  test(`examples/${name} is a valid job on the connections of local.settings.json.example`, () => {
    const { source, target } = parseJob(Buffer.from(text));
    const { Values } = JSON.parse(read("local.settings.json.example"));
    for (const { connection } of [source, target]) assert.ok(Values[`CONNECTION_${connection}`]);
  });

  test(`examples/${name} names the JSON Schema, and fits it`, () => {
    const job = JSON.parse(text);
    assert.equal(posix.join("examples", job.$schema), "schemas/job.schema.json");
    assert.ok(fitsSchema(job), JSON.stringify(fitsSchema.errors));
  });
}

// test/api/openapi.test.js checks this document against the app's real routes.
const ROUTES = Object.entries(JSON.parse(read("schemas/openapi.json")).paths).flatMap(([path, methods]) =>
  Object.keys(methods).map((method) => `${method.toUpperCase()} ${path}`),
);

/** The route in `POST /plans`, in `/api/dashboard` or in a curl command, where `-d` means POST. */
function routesIn(code) {
  const [, method, path] = /^(GET|POST|PUT|PATCH|DELETE) (?:\/api)?(\/[^\s?]*)/.exec(code) ?? [];
  if (method) return [`${method} ${path}`];
  if (!/^(curl |\/api\/)/.test(code)) return [];
  return captures(code, /\/api(\/[^\s"?]+)/g).map((path) => `${code.includes(" -d ") ? "POST" : "GET"} ${path}`);
}

test("every route that is named exists, and the reference has every route", () => {
  const patterns = ROUTES.map((route) => new RegExp(`^${route.replace(/\{\w+\}/g, "[^/]+")}$`));
  const exists = (route) => patterns.some((pattern) => pattern.test(route));
  const named = inPages(({ snippets }) => snippets.flatMap(routesIn));
  checkEach(named, (route) => assert.ok(exists(route), "no such route"));
  assertSameNames(
    firstColumn("docs/reference/http-api.md").flatMap(routesIn),
    ROUTES.filter((route) => !route.startsWith("GET /dashboard/")),
  );
});

const METRICS = captures(metricsText([], [], []), /^# HELP cosmoferry_(\w+)/gm);

test("the guide has every metric, and no other", () => {
  assertSameNames(
    firstColumn("docs/guides/on-call.md").filter((name) => name.includes("_")),
    METRICS,
  );
});

/** Strings in the source that look like a code to the search below, but that no user gets as one. */
const NOT_CODES = [
  // Names that belong to databases.
  /^(sql_\w+|check_enable_rls|cte_max_recursion_depth|max_recursive_iterations|high_priority)$/,
  /^(files_id|maxmemory_policy|mset)$/,
  /^(default_language|language_override|cosmoferry_check)$/,
  // Formats of `source.types`.
  /^epoch_m?s$/,
  // A query's verdict.
  /^fans_out$/,
  // zod's issue codes.
  /^(custom|invalid_type|unrecognized_keys)$/,
  // Used only inside the dashboard, and inside the SQL connector.
  /^(away|login)$/,
  // An event in the log.
  /^schedule_state$/,
  // Metrics, which the source names with or without their first word.
  ...METRICS.map((name) => new RegExp(`^(${name}|${name.slice(name.indexOf("_") + 1)})$`)),
];

function subclassesOf(parent) {
  const children = captures(SOURCE, new RegExp(`\\bclass (\\w+) extends ${parent}\\b`, "g"));
  return [...children, ...children.flatMap(subclassesOf)];
}

test("the reference has every error and warning code, and no other", () => {
  // Any snake_case string counts. A single word counts as a `code`, or as the first argument of an error or a warning.
  const snakeCase = captures(SOURCE, /"([a-z]+(?:_[a-z]+)+)"/g);
  const callees = [...subclassesOf("Error").map((name) => `new ${name}`), "super", "warn", "refuse", "skip"];
  const oneWord = captures(SOURCE, new RegExp(`\\b(?:code: |(?:${callees.join("|")})\\(\\s*)"([a-z]+)",`, "g"));
  const codes = [...snakeCase, ...oneWord].filter((code) => !NOT_CODES.some((pattern) => pattern.test(code)));
  assertSameNames(firstColumn("docs/reference/codes.md"), codes);
});

test("every code or setting that another page names is in the source", () => {
  const names = inPages(({ spans }) => spans.filter((span) => /^([a-z]+(_[a-z]+)+|COSMOFERRY_\w+)$/.test(span)));
  checkEach(
    names.filter(([, name]) => name !== "current_date" && !METRICS.includes(name)), // The first is SQL's function.
    (name) => assert.ok(new RegExp(`\\b${name}\\b`).test(SOURCE), "not in the source"),
  );
});

test("the reference has every optional setting, and no other", () => {
  assertSameNames(
    firstColumn("docs/reference/settings.md").filter((name) => name.startsWith("COSMOFERRY_")),
    captures(SOURCE, /\b(COSMOFERRY_[A-Z_]+)/g),
  );
});
