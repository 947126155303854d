/** Refuses an online job whose source has no usable change stream. It writes nothing. */
import { Refusal } from "../../../model/errors.js";
import type { Job } from "../../../model/schema.js";
import type { Namespace } from "../../../model/selection.js";
import type { Warning } from "../../../model/status.js";
import type { Server } from "../connection/server.js";
import { checkStreamsEnabled } from "./amazon.js";
import type { MongoChangeCapture } from "./change-capture.js";
import { refusalToFollow, retentionOf } from "./stream-errors.js";

export async function checkChangeCapture(
  { source, mode }: Job,
  server: Server,
  capture: MongoChangeCapture,
  selected: readonly Namespace[],
): Promise<Warning[]> {
  const { who, hello } = server;
  const refusal = (message: string): Refusal => new Refusal("cannot_follow", message);
  if (server.can.flavor === "mongodb" && !hello.setName && hello.msg !== "isdbgrid") {
    const fix =
      "Restart it as a replica set, which may have just one member (--replSet, then rs.initiate()), or copy offline.";
    throw refusal(`${who} is a standalone server, which has no change stream. ${fix}`);
  }
  if (!capture.isComplete && mode === "append") {
    throw refusal(
      `${who} does not report deletes, and in mode "append" they cannot be found afterwards. Use another mode.`,
    );
  }
  capture.refuseLoop(selected);
  const obstacle = (await capture.definitions(selected)).find((one) => one.obstacle)?.obstacle;
  if (obstacle) {
    const fix = source.collection
      ? "Copy it offline."
      : "Leave it out with source.exclude, and copy it offline at cutover.";
    throw refusal(`${obstacle} ${fix}`);
  }

  const warnings = server.can.flavor === "amazon-documentdb" ? await checkStreamsEnabled(server, source) : [];
  try {
    const stream = capture.follow(await capture.now(), 1);
    await stream.next(1, selected.slice(0, 1)).finally(() => stream.close());
  } catch (error) {
    throw refusalToFollow(server, source, error);
  }
  const retention = retentionOf(server);
  if (retention) {
    const message = `A job that is stopped or behind for longer than its source keeps changes must compare everything again. ${retention}`;
    warnings.push({ code: "change_retention", message });
  }
  const message =
    "Cosmos DB's change stream has no deletes. Deleted documents stay on the target until cutover, which compares every document at both ends and so takes as long as a verification.";
  return capture.isComplete ? warnings : [{ code: "deletes_not_followed", message }];
}
