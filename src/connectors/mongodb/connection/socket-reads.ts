/**
 * Reads a socket's messages without Node's streams, which allocate a buffer and run a chain of callbacks for every
 * 64 KB. This is what the `onread` option of `net.connect` does, but the driver opens its sockets without it.
 */
import type { Socket } from "node:net";

const LENGTH_BYTES = 4;
const HEADER_BYTES = 16;
/** Servers send at most 48 MB. */
const MAX_MESSAGE_BYTES = 64 * 1024 * 1024;

/** Every socket reads into this, and each read is copied out before the next. */
let readBuffer: Buffer | undefined;

/** Sends all that the socket reads from now on to `receive`. Returns false, and changes nothing, if Node cannot. */
export function divertReads(socket: Socket, receive: (bytes: Buffer) => void): boolean {
  const symbols = Object.getOwnPropertySymbols(socket);
  const [buffer, callback] = ["kBuffer", "kBufferCb"].map((name) => symbols.find((one) => one.description === name));
  const { _handle: handle } = socket as { _handle?: { useUserBuffer?(buffer: Buffer): void } | null };
  if (!buffer || !callback || !handle?.useUserBuffer) return false;
  readBuffer ??= Buffer.allocUnsafeSlow(512 * 1024);
  Reflect.set(socket, buffer, readBuffer);
  Reflect.set(socket, callback, (length: number, bytes: Buffer) => receive(bytes.subarray(0, length)));
  handle.useUserBuffer(readBuffer);
  return true;
}

/** Joins reads into messages, each of which starts with its length. It keeps no reference to what it is given. */
export class MessageAssembler {
  private readonly length = Buffer.alloc(LENGTH_BYTES);
  /** The message being filled, or `length` while that is incomplete. */
  private current: Buffer = this.length;
  private filled = 0;

  constructor(private readonly onMessage: (message: Buffer) => void) {}

  /** Throws a `RangeError` if a message has an impossible length. */
  add(bytes: Buffer): void {
    for (let at = 0; at < bytes.length; ) {
      const { current } = this;
      const copied = bytes.copy(current, this.filled, at);
      at += copied;
      this.filled += copied;
      if (this.filled < current.length) return;
      if (current === this.length) this.startMessage();
      else {
        [this.current, this.filled] = [this.length, 0];
        this.onMessage(current);
      }
    }
  }

  private startMessage(): void {
    const length = this.length.readInt32LE();
    if (length < HEADER_BYTES || length > MAX_MESSAGE_BYTES) throw new RangeError(`A reply claims ${length} bytes`);
    this.current = Buffer.allocUnsafe(length);
    this.length.copy(this.current);
  }
}
