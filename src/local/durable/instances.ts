import { checkInstanceId } from "./limits.js";

/** How many finished instances stay known. Sub-orchestrations count apart, so that they cannot push a job out. */
const KEPT_FINISHED = 1000;

export interface Instance {
  readonly id: string;
  readonly name: string;
  readonly parentId: string | undefined;
  readonly createdTime: Date;
  lastUpdatedTime: Date;
  runtimeStatus: "Pending" | "Running" | "Completed" | "Failed";
  input: unknown;
  output: unknown;
  customStatus: unknown;
}

export class LiveInstanceError extends Error {
  constructor(id: string) {
    super(`An instance with ID '${id}' already exists and has not finished.`);
  }
}

export function isLive({ runtimeStatus }: Instance): boolean {
  return runtimeStatus === "Pending" || runtimeStatus === "Running";
}

/** The status of every live instance, and of the latest finished ones. */
export class Instances {
  readonly #byId = new Map<string, Instance>();
  readonly #finishedRoots = new Set<string>();
  readonly #finishedChildren = new Set<string>();

  get(id: string): Instance | undefined {
    return this.#byId.get(id);
  }

  /** A finished instance with the same id is replaced. */
  create(fields: Pick<Instance, "id" | "name" | "parentId" | "input">): Instance {
    checkInstanceId(fields.id);
    this.purge(fields.id);
    const now = new Date();
    const instance: Instance = {
      ...fields,
      createdTime: now,
      lastUpdatedTime: now,
      runtimeStatus: "Pending",
      output: null,
      customStatus: null,
    };
    this.#byId.set(instance.id, instance);
    return instance;
  }

  finish(instance: Instance, runtimeStatus: "Completed" | "Failed", output: unknown): void {
    Object.assign(instance, { runtimeStatus, output, lastUpdatedTime: new Date() });
    const finished = instance.parentId === undefined ? this.#finishedRoots : this.#finishedChildren;
    finished.add(instance.id);
    for (const oldest of finished) {
      if (finished.size <= KEPT_FINISHED) break;
      this.purge(oldest);
    }
  }

  /** Forgets a finished instance, and tells whether there was one. */
  purge(id: string): boolean {
    const instance = this.#byId.get(id);
    if (instance && isLive(instance)) throw new LiveInstanceError(id);
    this.#finishedRoots.delete(id);
    this.#finishedChildren.delete(id);
    return this.#byId.delete(id);
  }
}
