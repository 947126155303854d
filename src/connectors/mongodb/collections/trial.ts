/** Decides which definitions are tried before the copy, and tries them in an empty scratch collection. */
import type { SchemaManager, Trial } from "../../../model/contracts/schema-manager.js";
import type { StepContext } from "../../../model/contracts/step.js";
import type { Placement, TrialWarning } from "../../../model/plan.js";
import type { Job } from "../../../model/schema.js";
import { type Namespace, nameOf } from "../../../model/selection.js";
import type { Warning } from "../../../model/status.js";
import { Code, hasCode, isDenied, ServerProblem } from "../connection/errors.js";
import type { Server } from "../connection/server.js";
import { doubtsOf, tryCapabilities } from "../cosmos/trial.js";
import { listIndexes } from "./catalog.js";
import { define } from "./definition.js";
import { definedOptions } from "./options.js";

const STEPS = ["prepare", "index", "finish"] as const;
const STEP_MS = 10_000;

export class Trials {
  constructor(
    private readonly server: Server,
    private readonly schema: Pick<SchemaManager, (typeof STEPS)[number]>,
    private readonly job: Job,
    private readonly name: string,
  ) {}

  for(placements: readonly Placement[]): Trial[] {
    if (this.server.can.requestUnits) {
      // Each collection is billed, and capabilities belong to the account, so one trial serves the whole job.
      const doubts = doubtsOf(this.job, placements);
      const [first] = doubts;
      if (!first) return [];
      return [this.inScratch(first.placement, first.place, (scratch) => tryCapabilities(this.server, scratch, doubts))];
    }
    return placements.flatMap((placement, place) =>
      this.isWorthTrying(placement)
        ? [this.inScratch(placement, place, (scratch) => this.tryDefinition(placement, place, scratch))]
        : [],
    );
  }

  /** `databases` are the job's own on the target. */
  async remove(databases: readonly string[]): Promise<void> {
    for (const database of this.hasOwnDatabase ? [this.name] : databases) {
      await this.server
        .command(database, this.hasOwnDatabase ? { dropDatabase: 1 } : { drop: this.name })
        .catch((error: unknown) => {
          if (!hasCode(error, Code.namespaceNotFound)) throw error;
        });
    }
  }

  /**
   * Azure's services keep an empty database, and Cosmos DB can give shared throughput only to a new one. Elsewhere a
   * user often has rights on the job's databases alone.
   */
  private get hasOwnDatabase(): boolean {
    return this.server.can.requestUnits || this.server.can.flavor === "cosmos-vcore";
  }

  private isWorthTrying({ action, definition }: Placement): boolean {
    const isMongoDb = this.server.can.flavor === "mongodb";
    // The plan knows which views MongoDB takes, and a trial would leave `system.views` behind.
    if (action === "skip" || (isMongoDb && definition.type === "view")) return false;
    const hasIndexes = definition.indexes.length > 0;
    if (!this.job.strict) return this.job.online && !isMongoDb && hasIndexes;
    return hasIndexes || (isCreated(action) && definedOptions(definition).size > 0);
  }

  private inScratch(placement: Placement, place: number, run: (scratch: Namespace) => Promise<TrialWarning[]>): Trial {
    const scratch = { database: this.hasOwnDatabase ? this.name : placement.database, collection: this.name };
    const remove = (): Promise<void> =>
      this.remove([scratch.database]).catch((error: unknown) => {
        if (!isDenied(error)) throw error;
      });
    const notTried = (error: unknown): TrialWarning[] => {
      if (!(error instanceof ServerProblem)) throw error;
      const message = `The options and indexes of ${nameOf(placement)} could not be tried in ${nameOf(scratch)}, so the job finds out only when it builds them. The target said: ${error.serverMessage}`;
      return [{ place, until: "finish", warning: { code: "not_tried", namespace: nameOf(placement), message } }];
    };
    return async () => {
      await remove();
      try {
        return await run(scratch).catch(notTried);
      } finally {
        await remove();
      }
    };
  }

  /** Does to the scratch collection what the job will do to the real one. */
  private async tryDefinition(placement: Placement, place: number, scratch: Namespace): Promise<TrialWarning[]> {
    const [namespace, { definition }] = [nameOf(placement), placement];
    const trial: Placement = {
      ...placement,
      ...scratch,
      sourceName: placement.sourceName ?? namespace,
      action: "create",
      shardKey: undefined,
    };
    if (!isCreated(placement.action)) {
      // The collection's own indexes may conflict with the source's.
      const own = await listIndexes(this.server, placement);
      const asItIs = { ...trial, definition: define(definition.type, definedOptions(definition), own) };
      for (const step of STEPS) await this.run(step, asItIs);
      trial.action = "keep";
    }
    const found: TrialWarning[] = [];
    for (const until of STEPS) {
      for (const warning of await this.run(until, trial)) {
        const message = `In a trial before the copy: ${warning.message.replaceAll(nameOf(scratch), () => namespace)}`;
        found.push({ place, until, warning: { ...warning, namespace, message } });
      }
    }
    return found;
  }

  private async run(step: (typeof STEPS)[number], placement: Placement): Promise<Warning[]> {
    const context: StepContext = { state: {}, warnings: [], deadline: 0 };
    do context.deadline = Date.now() + STEP_MS;
    while (!(await this.schema[step](placement, context)));
    return context.warnings;
  }
}

function isCreated(action: Placement["action"]): boolean {
  return action === "create" || action === "recreate";
}
