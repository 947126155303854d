// The driver ships no types for its internals. wire.ts is the only importer.
declare module "mongodb/lib/cmap/commands.js" {
  export class DocumentSequence {
    /** The section's kind, its length and the field's name. */
    protected readonly header: Buffer;
    constructor(field: string);
    toBin(): Uint8Array;
  }

  export interface OpMsgRequest {
    command: Record<string, unknown>;
    toBin(): Uint8Array[];
  }
}

declare module "mongodb/lib/cmap/connection.js" {
  import type { Socket } from "node:net";
  import type { Readable } from "node:stream";
  import type { ClientSession, Document } from "mongodb";
  import type { OpMsgRequest } from "mongodb/lib/cmap/commands.js";

  export interface ConnectionOptions {
    id: number | "<monitor>";
    hostAddress: { toString(): string };
    /** One object for each client. */
    authProviders: object;
    connectTimeoutMS: number;
    socketTimeoutMS: number;
    connectionType: typeof Connection;
  }

  export interface CommandOptions {
    session?: ClientSession;
    [other: string | symbol]: unknown;
  }

  export class Connection {
    constructor(socket: Socket, options: ConnectionOptions);
    get hello(): Document | undefined;
    readonly established: boolean;
    readonly closed: boolean;
    command(
      namespace: { db: string },
      command: Document,
      options?: CommandOptions,
      responseType?: unknown,
    ): Promise<Document>;
    destroy(): void;
    protected readonly socket: Socket;
    protected readonly messageStream: Readable;
    protected delayedTimeoutId: NodeJS.Timeout | null;
    protected writeCommand(message: OpMsgRequest, options: { agreedCompressor?: string }): Promise<void>;
  }
}

declare module "mongodb/lib/cmap/connect.js" {
  import type { Connection, ConnectionOptions } from "mongodb/lib/cmap/connection.js";

  /** Opens a connection, and authenticates it. */
  export function connect(options: ConnectionOptions): Promise<Connection>;
}
