/** A Redis server or cluster, on one client that every invocation on a worker shares. */
import { Cluster, Command, type Redis } from "ioredis";
import { type Connection, endpointOf } from "../../model/connections.js";
import { Problem, RetryableError } from "../../model/errors.js";
import { type Address, addressOf, type Node } from "./address.js";
import { connect, ignoreErrorReply } from "./connect.js";
import { classifyError, isCrossSlot, isOutOfMemory, isReply, isSocketTimeout, isWrongLogin } from "./errors.js";
import { type Fence, fenceFor } from "./fence.js";
import { SOCKET_TIMEOUT_MS } from "./node.js";
import { primaryOf } from "./sentinel.js";

/** Keeps each command short, so that it does not block the server's other clients for long. */
const MAX_KEYS_PER_COMMAND = 500;

const servers = new Map<string, Promise<Server>>();

interface Memory {
  /** `maxmemory` in bytes, or 0 for no limit. */
  limit: number;
  policy: string;
}

/** The items of one multi-key command, and what came of it. */
interface Grouped<T, Result> {
  group: T[];
  result: Result;
}

export class Server {
  private fences: Fence[] = [];
  private fenced: Promise<unknown> | undefined;
  /** Recorded here because the driver fails pending commands with only "Connection is closed". */
  private hasTimedOut = false;
  /** Keys may be in different slots, so each goes in a command of its own. */
  private hasSlots: boolean;

  private constructor(
    private readonly client: Redis | Cluster,
    private readonly evict: () => void,
    readonly who: string,
    readonly endpoint: string,
    private readonly address: Address,
    /** The server that Sentinel named, if it was asked. */
    private readonly primary: Node | undefined,
  ) {
    this.hasSlots = client.isCluster;
    client.on(client.isCluster ? "node error" : "error", (error: unknown) => {
      this.hasTimedOut ||= isSocketTimeout(error);
    });
  }

  static async open(connection: Connection): Promise<Server> {
    const key = `${connection.name} ${connection.uri}`;
    const shared = await servers.get(key);
    if (shared && (await shared.isPrimary()) && (await shared.isConnected())) return shared;
    shared?.discard();
    return servers.get(key) ?? Server.connect(connection, key);
  }

  private static connect(connection: Connection, key: string): Promise<Server> {
    const [address, endpoint] = [addressOf(connection), endpointOf(connection)];
    const who = `The target (connection ${connection.name}, ${endpoint})`;
    const evict = (): boolean => servers.get(key) === opening && servers.delete(key);
    const opening: Promise<Server> = connect(address, who).then(async ({ client, primary }) => {
      client.once("end", evict);
      const server = new Server(client, evict, who, endpoint, address, primary);
      server.fences = await server.onPrimaries(fenceFor);
      return server;
    });
    opening.catch(evict);
    servers.set(key, opening);
    return opening;
  }

  get database(): number {
    return this.address.database;
  }

  /**
   * Sends one command for each group of items, so the commands must be idempotent. Redis Enterprise and Azure Managed
   * Redis can look like one server and still refuse keys from several slots, which only their reply shows.
   */
  async pipelineInGroups<T>(
    items: readonly T[],
    commandFor: (group: T[]) => Command,
  ): Promise<Grouped<T, PromiseSettledResult<unknown>>[]> {
    const size = this.hasSlots ? 1 : MAX_KEYS_PER_COMMAND;
    const groups = Array.from({ length: Math.ceil(items.length / size) }, (_, at) =>
      items.slice(at * size, (at + 1) * size),
    );
    const results = await this.pipeline(groups.map(commandFor));
    if (size > 1 && results.some((result) => result.status === "rejected" && isCrossSlot(result.reason))) {
      this.hasSlots = true;
      return this.pipelineInGroups(items, commandFor);
    }
    return results.map((result, at) => ({ group: groups[at] as T[], result }));
  }

  /** Runs a multi-key command on all the keys, and throws the first error. */
  async onKeys<Reply>(name: "mget" | "exists" | "unlink", keys: readonly Buffer[]): Promise<Grouped<Buffer, Reply>[]> {
    const sent = await this.pipelineInGroups(keys, (group) => new Command(name, group));
    const replies = await this.repliesOf<Reply>(sent.map(({ result }) => result));
    return sent.map(({ group }, at) => ({ group, result: replies[at] as Reply }));
  }

  /** Sends the commands without waiting in between, and gives each one's reply or error, in order. */
  pipeline(commands: readonly Command[]): Promise<PromiseSettledResult<unknown>[]> {
    const sockets = this.primaries().flatMap(({ stream }) => stream ?? []);
    for (const socket of sockets) socket.cork();
    for (const command of commands) this.client.sendCommand(command);
    for (const socket of sockets) socket.uncork();
    return Promise.allSettled(commands.map(({ promise }) => promise));
  }

  /** Like `pipeline`, but throws the first error. */
  async all<Reply>(commands: readonly Command[]): Promise<Reply[]> {
    return this.repliesOf(await this.pipeline(commands));
  }

  private async repliesOf<Reply>(results: readonly PromiseSettledResult<unknown>[]): Promise<Reply[]> {
    const failed = results.find((result) => result.status === "rejected");
    if (failed) throw await this.classify(failed.reason);
    return results.map((result) => (result as PromiseFulfilledResult<Reply>).value);
  }

  /** Runs `request` on each primary. */
  async onPrimaries<T>(request: (node: Redis) => Promise<T>): Promise<T[]> {
    try {
      const nodes = this.primaries();
      if (nodes.length === 0) throw new Error("no node of the cluster is connected");
      return await Promise.all(nodes.map(request));
    } catch (error) {
      throw await this.classify(error);
    }
  }

  /** Each primary's memory limit. Nodes that deny INFO are left out. */
  async memory(): Promise<Memory[]> {
    const reports = await this.onPrimaries(async (node) => (await node.info("memory").catch(ignoreErrorReply)) ?? "");
    return reports.filter(Boolean).map((report) => {
      const value = (name: string): string => new RegExp(`^${name}:(\\S+)`, "m").exec(report)?.[1] ?? "0";
      return { limit: Number(value("maxmemory")), policy: value("maxmemory_policy") };
    });
  }

  /** Classifies a driver error. A retryable one discards the client, and fences it unless the server replied. */
  async classify(error: unknown): Promise<Error> {
    if (isOutOfMemory(error)) {
      const full = (await this.memory()).find(({ limit }) => limit > 0);
      const limit = full ? `maxmemory of ${describeLimit(full)}` : "maxmemory";
      const fix = "Raise the limit or take a larger cache, or load fewer rows or columns.";
      return new Problem("target_full", `${this.who} has reached its ${limit}, and refuses writes (OOM). ${fix}`);
    }
    // This client did sign in, so its token has expired, and a new one gets another.
    const classified =
      this.address.identity && isWrongLogin(error)
        ? new RetryableError("sign_in_failed", `${this.who} no longer accepts the token that it was given.`)
        : classifyError(this.who, error);
    // After a failover the address points to another server, which only a new connection reaches.
    if (classified instanceof RetryableError) this.discard();
    if (isReply(error) || !(classified instanceof RetryableError)) return classified;
    this.fenced ??= Promise.all(this.fences.map((fence) => fence()));
    await this.fenced;
    if (!this.hasTimedOut) return classified;
    const message = `${this.who} sent nothing for ${SOCKET_TIMEOUT_MS / 1000} s, so the connection was given up. If this recurs, check the server's load and any firewall or proxy on the way to it.`;
    return new RetryableError("unreachable", message);
  }

  /** After a failover the old primary takes writes, which it will lose, until Sentinel reaches it. */
  private async isPrimary(): Promise<boolean> {
    if (!this.primary) return true;
    const { host, port } = await primaryOf(this.address, this.who);
    return host === this.primary.host && port === this.primary.port;
  }

  /** A server or a proxy may close an idle connection, and the driver can learn of that only when it next sends. */
  private async isConnected(): Promise<boolean> {
    try {
      await this.onPrimaries((node) => node.ping().catch(ignoreErrorReply));
      return true;
    } catch (error) {
      if (this.hasTimedOut) throw error;
      return false;
    }
  }

  private discard(): void {
    this.evict();
    this.client.disconnect();
  }

  private primaries(): Redis[] {
    return this.client instanceof Cluster ? this.client.nodes("master") : [this.client];
  }
}

export function describeLimit({ limit, policy }: Memory): string {
  return `${Number((limit / 2 ** 20).toFixed(1))}mb (${limit} bytes, policy ${policy})`;
}
