/** Builds one BSON document at a time, directly from text, in a reused buffer. */
import { viewOf } from "./words.js";

const INITIAL_BYTES = 64 * 1024;
/** Below this length, a loop is faster than a native call. */
const SHORT = 32;

/** Faster than `writeInt32LE`, which checks its arguments. */
export function putInt32(buffer: Buffer, at: number, value: number): void {
  buffer[at] = value;
  buffer[at + 1] = value >> 8;
  buffer[at + 2] = value >> 16;
  buffer[at + 3] = value >> 24;
}

export class BsonWriter {
  /** Replaced when it grows. */
  buffer = Buffer.allocUnsafe(INITIAL_BYTES);
  /** Of `buffer`. */
  view = viewOf(this.buffer);
  at = 0;

  /** Starts the outermost document. */
  begin(): number {
    this.at = 0;
    return this.open();
  }

  /** Starts a document or an array, and returns what `close` needs. */
  open(): number {
    return this.reserve(4);
  }

  close(start: number): void {
    this.byte(0);
    putInt32(this.buffer, start, this.at - start);
  }

  take(): Buffer {
    const document = Buffer.allocUnsafe(this.at);
    this.buffer.copy(document, 0, 0, this.at);
    if (this.buffer.length > INITIAL_BYTES * 16) this.use(Buffer.allocUnsafe(INITIAL_BYTES));
    return document;
  }

  byte(value: number): void {
    const at = this.reserve(1);
    this.buffer[at] = value;
  }

  setByte(at: number, value: number): void {
    this.buffer[at] = value;
  }

  bytes(value: Uint8Array): void {
    const at = this.reserve(value.length);
    const { buffer } = this;
    if (value.length > SHORT) buffer.set(value, at);
    else for (let index = 0; index < value.length; index++) buffer[at + index] = value[index] as number;
  }

  int32(value: number): void {
    const at = this.reserve(4);
    putInt32(this.buffer, at, value);
  }

  /** A number must be a safe integer. */
  int64(value: number | bigint): void {
    const at = this.reserve(8);
    if (typeof value === "bigint") {
      this.buffer.writeBigInt64LE(value, at);
    } else {
      putInt32(this.buffer, at, value | 0);
      putInt32(this.buffer, at + 4, Math.floor(value / 2 ** 32));
    }
  }

  double(value: number): void {
    const at = this.reserve(8);
    this.view.setFloat64(at, value, true);
  }

  string(value: string): void {
    const start = this.reserve(4);
    this.cstring(value);
    this.buffer.writeInt32LE(this.at - start - 4, start);
  }

  cstring(value: string): void {
    const { length } = value;
    const at = this.reserve(length > INITIAL_BYTES ? Buffer.byteLength(value) : length * 3);
    const { buffer } = this;
    let copied = 0;
    if (length <= SHORT) {
      for (; copied < length && value.charCodeAt(copied) < 0x80; copied++)
        buffer[at + copied] = value.charCodeAt(copied);
    }
    this.at = at + (copied === length ? length : buffer.write(value, at));
    this.byte(0);
  }

  binary(subtype: number, value: Uint8Array): void {
    this.int32(value.length);
    this.byte(subtype);
    this.bytes(value);
  }

  /** Makes room for `count` more bytes, for a caller that fills the buffer itself. */
  room(count: number): Buffer {
    if (this.at + count > this.buffer.length) this.grow(count);
    return this.buffer;
  }

  private grow(count: number): void {
    const larger = Buffer.allocUnsafe(Math.max(this.at + count + INITIAL_BYTES, this.buffer.length * 2));
    this.buffer.copy(larger, 0, 0, this.at);
    this.use(larger);
  }

  private use(buffer: Buffer<ArrayBuffer>): void {
    this.buffer = buffer;
    this.view = viewOf(buffer);
  }

  private reserve(count: number): number {
    const { at } = this;
    this.room(count);
    this.at += count;
    return at;
  }
}
