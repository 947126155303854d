import type { IncomingMessage, ServerResponse } from "node:http";
import { codeOf } from "../errors.js";
import { Problem, sendProblem } from "../problem.js";
import type { Saver } from "./saver.js";

/**
 * Keeps Azurite's reply back until a crash could no longer make it untrue.
 *
 * A write waits until it is on disk, and all writes before it. So does a refused one, since "already exists" is
 * a promise too. Reads, and writes with the metadata `repeatable: true`, cause no save of their own: they wait
 * only for one that another request is waiting for, whose write they may have seen.
 */
export function holdReplyUntilSaved(request: IncomingMessage, response: ServerResponse, saver: Saver): void {
  const isRead = request.method === "GET" || request.method === "HEAD";
  const isRepeatable = request.method === "PUT" && request.headers["x-ms-meta-repeatable"] === "true";
  const { write, end } = response;
  const held: (() => void)[] = [];

  async function release(): Promise<void> {
    try {
      await (isRead || isRepeatable ? saver.saveDemanded() : saver.saveAll());
      // No await from here on, or a later write could overtake the held ones.
      Object.assign(response, { write, end });
      for (const send of held) send();
      // A piped download paused at its first held write.
      if (!response.writableEnded && !response.writableNeedDrain) response.emit("drain");
    } catch (error) {
      Object.assign(response, { write, end });
      sendProblem(response, new Problem(500, `Cannot save to the state folder (${codeOf(error) ?? "stopped"}).`));
    }
  }

  const hold =
    <Result>(method: typeof write | typeof end, result: Result) =>
    (...args: unknown[]): Result => {
      if (held.push(() => Reflect.apply(method, response, args)) === 1) void release();
      return result;
    };
  response.write = hold(write, false);
  response.end = hold(end, response);
}
