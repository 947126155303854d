/** Asks Sentinels which server is the primary. */
import { Redis } from "ioredis";
import { messageOf, Problem, Refusal } from "../../model/errors.js";
import type { Address, Login, Node } from "./address.js";
import { classifyError, isReply, isWrongLogin } from "./errors.js";
import { optionsFor } from "./node.js";

/** Short, because a Sentinel that is down is usual, and the next one is asked. */
const ASK_MS = 3000;

/** The primary according to the first Sentinel that knows it. */
export async function primaryOf(address: Address, who: string): Promise<Node> {
  const errors: Error[] = [];
  for (const sentinel of address.nodes) {
    try {
      // A Sentinel often has no password, and otherwise usually that of its servers.
      return await ask(address, sentinel, address.sentinelLogin, who).catch((error: unknown) => {
        if (address.sentinelLogin || !address.login.password || !isWrongLogin(error)) throw error;
        return ask(address, sentinel, address.login, who);
      });
    } catch (error) {
      errors.push(explain(who, error));
    }
  }
  throw errors.find((error) => error instanceof Problem) ?? errors[0];
}

async function ask(address: Address, node: Node, login: Login | undefined, who: string): Promise<Node> {
  const limits = { connectTimeout: ASK_MS, socketTimeout: ASK_MS };
  const sentinel = new Redis({
    ...node,
    ...optionsFor(address, node, login),
    ...limits,
    lazyConnect: true,
    retryStrategy: null,
  });
  let cause: unknown;
  sentinel.on("error", (error) => {
    cause ??= error;
  });
  const addressOf = async (name: string): Promise<string[] | null> =>
    (await sentinel.call("sentinel", "get-master-addr-by-name", name)) as string[] | null;
  try {
    await sentinel.connect();
    const { primaryName } = address;
    let found = primaryName === undefined ? null : await addressOf(primaryName);
    if (!found) {
      const primaries = (await sentinel.call("sentinel", "masters")) as string[][];
      const names = primaries.map((fields) => fields[fields.indexOf("name") + 1] ?? "");
      if (primaryName === undefined && names.length === 1) found = await addressOf(names[0] ?? "");
      if (!found) throw unknownPrimary(who, primaryName, names);
    }
    return { host: found[0] ?? "", port: Number(found[1]) };
  } catch (error) {
    throw error instanceof Refusal || isReply(error) ? error : (cause ?? error);
  } finally {
    sentinel.disconnect();
  }
}

function unknownPrimary(who: string, wanted: string | undefined, names: readonly string[]): Refusal {
  const monitored = names.length > 0 ? names.map((name) => `"${name}"`).join(", ") : "no primary";
  const lack = wanted === undefined ? "" : `, and not "${wanted}"`;
  const fix = "Name the primary, as in redis+sentinel://host:26379/NAME.";
  return new Refusal("invalid_connection", `${who} is a Sentinel that monitors ${monitored}${lack}. ${fix}`);
}

function explain(who: string, error: unknown): Error {
  if (isWrongLogin(error)) {
    const fix = "Add sentinelPassword to the connection string, and sentinelUsername if it has users.";
    return new Problem("authentication_failed", `${who} is a Sentinel that refused the login. ${fix}`);
  }
  if (isReply(error) && /unknown command/i.test(messageOf(error))) {
    const fix = "Name the Sentinels, whose port is usually 26379, or write redis://host:port without a primary's name.";
    return new Refusal("invalid_connection", `${who} is not a Sentinel. ${fix}`);
  }
  return classifyError(who, error);
}
