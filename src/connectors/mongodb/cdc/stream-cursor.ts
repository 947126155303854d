/** The cursor of one change stream, read a batch at a time. */
import type { RunCommandCursor } from "mongodb";
import { type Fields, fieldAt, type Raw } from "../../../bson/raw.js";
import { RetryableError } from "../../../model/errors.js";
import type { Server } from "../connection/server.js";
import { fetchReply } from "../connection/wire.js";
import { asLostHistory } from "./stream-errors.js";

export class StreamCursor {
  private cursor: RunCommandCursor | undefined;

  /** Without `waitMs`, the server decides how long an empty batch takes. */
  constructor(
    private readonly server: Server,
    private readonly database: string,
    private readonly command: Fields,
    private readonly waitMs: number | undefined,
  ) {}

  /** The resume token is absent if there are no events and the server sends no `postBatchResumeToken`. */
  async next(limit: number): Promise<{ events: Buffer[]; token: Raw | undefined }> {
    const { server } = this;
    this.cursor ??= server.cursor(this.database, { ...this.command, cursor: { batchSize: limit } });
    if (this.cursor.closed) throw new RetryableError("server_fault", `${server.who} ended its change stream.`);
    if (this.waitMs !== undefined) this.cursor.setMaxTimeMS(this.waitMs);
    try {
      const { documents, token } = await fetchReply(this.cursor.setBatchSize(limit));
      const last = documents.at(-1);
      return { events: documents, token: token ?? (last && fieldAt(last, ["_id"])) };
    } catch (thrown) {
      const error = server.convertError(thrown);
      throw asLostHistory(server, error) ?? error;
    }
  }

  async close(): Promise<void> {
    await this.cursor?.close();
  }
}
