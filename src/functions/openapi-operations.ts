/** The request and reply of each HTTP function, for the OpenAPI document. A test checks the real routes against it. */

/** A schema by name, an array of one, or text of a media type. */
export type Body = string | [string] | { mediaType: string };

export interface Operation {
  route: `${"GET" | "POST" | "PATCH" | "DELETE"} /${string}`;
  summary: string;
  takesJob?: boolean;
  /** The name of the request's schema, if that is not a job. */
  takes?: string;
  query?: Record<string, string>;
  body: Body;
  /** The body of the 200 with which a dry run is answered, if that is another. */
  dryRun?: Body;
  /** By status; 200 if left out. */
  replies?: Record<number, string>;
  /** What the `Location` header leads to. */
  location?: string;
  /** Error statuses besides those that every route can return. */
  errors?: number[];
  anonymous?: boolean;
}

const WITH_JOB = { takesJob: true, errors: [400, 409, 411, 413, 422] };
const ACCEPTED = { body: "Status", replies: { 202: "Accepted. The job's status." }, location: "The job's status." };
const STARTS = { ...WITH_JOB, ...ACCEPTED };
const STOPS = { ...ACCEPTED, errors: [404, 409] };
/** These look up the job's connections again, which may have been changed or removed. */
const RESUMES = { ...ACCEPTED, errors: [400, 404, 409, 422] };
const FORCED = {
  query: {
    force: '"true" resumes a stopped online job regardless, and undoes what something else has written to its target.',
  },
};
const START_OPTIONS = {
  restart: '"true" starts a new run in place of an offline one that failed or was cancelled.',
  replaceSchedule: '"true" replaces the job of the schedule that has this id.',
};
const OF_RUN = {
  run: 'An earlier run under this id, as the warning "id_taken_over" names it. By default, the latest.',
};
const PAGED = { query: { next: 'The "next" of the page before.', ...OF_RUN }, errors: [400, 404] };
const OF_SCHEDULE = { body: "Schedule", errors: [404] };

const file = (path: string, summary: string, mediaType: string): Operation => ({
  route: `GET /${path}`,
  summary,
  body: { mediaType },
  anonymous: true,
});

/** By tag, then by the function's name. */
export const OPERATIONS: Record<string, Record<string, Operation>> = {
  Jobs: {
    startMigration: {
      route: "POST /migrations",
      summary: "Start or resume a job, and store its schedule",
      ...STARTS,
      query: { ...FORCED.query, ...START_OPTIONS },
    },
    startVerification: { route: "POST /verifications", summary: "Compare only, under an id of its own", ...STARTS },
    startRepair: {
      route: "POST /repairs",
      summary: "Compare, and copy what is missing or different",
      query: { deleteExtras: '"true" also deletes the documents that the source does not have.' },
      ...STARTS,
    },
    assessSource: {
      route: "POST /assessments",
      summary: "Compare the targets for a source, writing nothing",
      takes: "AssessmentRequest",
      body: "SourceAssessment",
      errors: [400, 411, 413, 422],
    },
    assessJob: {
      route: "POST /plans",
      summary: "Assess a job, writing nothing",
      body: "Assessment",
      takes: "PlanRequest",
      query: START_OPTIONS,
      errors: [400, 411, 413, 422],
    },
    listMigrations: { route: "GET /migrations", summary: "Every job's status", body: ["Status"] },
    getMigration: {
      route: "GET /migrations/{id}",
      summary: "A job's status",
      query: { ...OF_RUN, job: '"true" adds the job as it is stored.' },
      body: "Status",
      errors: [404],
    },
    changeLimits: {
      route: "PATCH /migrations/{id}",
      summary: "Change the limits of an unfinished job",
      takes: "LimitChanges",
      body: "Status",
      errors: [400, 404, 409, 411, 413],
    },
    getPlan: {
      route: "GET /migrations/{id}/plan",
      summary: "The assessment that the run began with",
      query: OF_RUN,
      body: "Assessment",
      errors: [404, 409],
    },
    getReport: {
      route: "GET /migrations/{id}/report",
      summary: "The record of a run, as one HTML file",
      query: OF_RUN,
      body: { mediaType: "text/html" },
      errors: [404],
    },
    pauseMigration: { route: "POST /migrations/{id}/pause", summary: "Pause a job", ...STOPS },
    cancelMigration: { route: "POST /migrations/{id}/cancel", summary: "Cancel a job", ...STOPS },
    resumeMigration: {
      route: "POST /migrations/{id}/resume",
      summary: "Resume an unfinished job",
      ...RESUMES,
      ...FORCED,
    },
    retryMigration: { route: "POST /migrations/{id}/retry", summary: "Repair an incomplete job", ...RESUMES },
    cutoverMigration: {
      route: "POST /migrations/{id}/cutover",
      summary: "Finish an online job",
      ...RESUMES,
      query: {
        ...FORCED.query,
        dryRun: '"true" only gives the steps, the losses and the expected downtime.',
        reverse: '"true" also starts the job that keeps the old source current.',
      },
      dryRun: "CutoverDryRun",
    },
    rollbackMigration: {
      route: "POST /migrations/{id}/rollback",
      summary: "Cut a reverse job over, by its own id or that of the job that started it",
      ...RESUMES,
      query: {
        force: '"true" also undoes what something else has written to the old source.',
        dryRun: '"true" only rehearses it.',
      },
      dryRun: "CutoverDryRun",
    },
    listRejects: {
      route: "GET /migrations/{id}/rejects",
      summary: "The documents that were rejected",
      body: "Rejects",
      ...PAGED,
    },
    listDifferences: {
      route: "GET /migrations/{id}/differences",
      summary: "The documents that verification found missing, extra or different",
      body: "Differences",
      ...PAGED,
    },
  },
  Schedules: {
    addSchedule: {
      route: "POST /schedules",
      summary: "Store a job's schedule without running it",
      body: "Schedule",
      replies: { 200: "Updated.", 201: "Created." },
      location: "The schedule.",
      ...WITH_JOB,
    },
    listSchedules: { route: "GET /schedules", summary: "Every schedule", body: ["Schedule"] },
    getSchedule: { route: "GET /schedules/{id}", summary: "A schedule and its latest runs", ...OF_SCHEDULE },
    removeSchedule: { route: "DELETE /schedules/{id}", summary: "Remove a schedule", ...OF_SCHEDULE },
    pauseSchedule: { route: "POST /schedules/{id}/pause", summary: "Pause a schedule", ...OF_SCHEDULE },
    resumeSchedule: { route: "POST /schedules/{id}/resume", summary: "Resume a schedule", ...OF_SCHEDULE },
    runSchedule: {
      route: "POST /schedules/{id}/run",
      summary: "Run a schedule's job now",
      ...RESUMES,
      body: "Schedule",
      replies: { 202: "Accepted. The schedule, with the new run." },
    },
  },
  Connections: {
    listConnections: { route: "GET /connections", summary: "The connections' names", body: ["ConnectionEntry"] },
    checkTarget: {
      route: "POST /checks",
      summary: "Try a target's profile in scratch collections, and list where the service differs",
      takes: "CheckRequest",
      query: { dryRun: '"true" only says what the check would write.' },
      body: "Check",
      errors: [400, 411, 413, 422],
    },
    listDatabases: {
      route: "GET /connections/{name}/databases",
      summary: "The user databases of a MongoDB or Cosmos DB connection",
      body: ["DatabaseEntry"],
      errors: [400, 422],
    },
    listCollections: {
      route: "GET /connections/{name}/databases/{database}/collections",
      summary: "The collections and views of a database",
      body: ["CollectionEntry"],
      errors: [400, 422],
    },
  },
  Operations: {
    listRuns: {
      route: "GET /migrations/{id}/runs",
      summary: "A job's runs, newest first, with their attempts and causes",
      body: ["RunSummary"],
      errors: [404],
    },
    removeMigration: {
      route: "DELETE /migrations/{id}",
      summary: "Delete a job's state, and none of its data",
      query: { force: '"true" also gives up the watermark of an incremental load that has no schedule.' },
      body: "Removal",
      errors: [400, 404, 409],
    },
    pruneMigrations: {
      route: "DELETE /migrations",
      summary: "Delete the state of the jobs that ended long ago",
      query: {
        olderThan: 'Required. A number and s, m, h, d or w, such as "30d".',
        dryRun: '"true" only lists them.',
      },
      body: "Pruning",
      errors: [400],
    },
    getMetrics: { route: "GET /metrics", summary: "Metrics for Prometheus", body: { mediaType: "text/plain" } },
    getHealth: { route: "GET /health", summary: "Whether the app can save state and run jobs", body: "Health" },
  },
  Files: {
    dashboard: file("dashboard", "The dashboard's page", "text/html"),
    dashboardIcon: file("dashboard/icon.svg", "The dashboard's icon", "image/svg+xml"),
    dashboardScript: file("dashboard/dashboard.js", "The dashboard's script", "text/javascript"),
    dashboardStyles: file("dashboard/dashboard.css", "The dashboard's styles", "text/css"),
    getOpenApi: { route: "GET /openapi.json", summary: "This document", body: { mediaType: "application/json" } },
  },
};
