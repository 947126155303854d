/** Reads gzipped files, which cannot be entered in the middle. A large one is therefore unpacked once, into the run's store. */
import { pipeline, Readable } from "node:stream";
import { createGunzip } from "node:zlib";
import type { ScanStore } from "../../../model/contracts/scan.js";
import { invalidFile } from "../format.js";
import type { Root, StoredFile } from "./root.js";

/** Past `EXPANSION_FREE_BYTES`, a file may grow to this many times what has been read of it. Deflate's most is 1032. */
const MAX_EXPANSION = 500;
const EXPANSION_FREE_BYTES = 256 * 2 ** 20;
const OUTPUT_BYTES = 256 * 1024;
const PIECE_BYTES = 4 * 2 ** 20;
/** How long an unfinished stream waits for a time slice. Those between may run on other workers. */
const IDLE_MS = 15 * 60_000;

export function isGzip(head: Buffer): boolean {
  return head[0] === 0x1f && head[1] === 0x8b && head[2] === 8;
}

/** `onExpansion` is told how many bytes have come from each byte of the file so far. */
export async function* gunzip(
  root: Root,
  file: StoredFile,
  offset: number,
  onExpansion?: (ratio: number) => void,
): AsyncGenerator<Buffer> {
  const stream = createGunzip({ chunkSize: OUTPUT_BYTES });
  // An error of either stream ends the loop below.
  pipeline(Readable.from(root.chunks(file, 0), { highWaterMark: 1 }), stream, () => undefined);
  let end = 0;
  try {
    for await (const chunk of stream as AsyncIterable<Buffer>) {
      end += chunk.length;
      const ratio = end / Math.max(stream.bytesWritten, 1);
      if (end > EXPANSION_FREE_BYTES && ratio > MAX_EXPANSION) {
        const fault = `it unpacks to more than ${MAX_EXPANSION} times its size, which is the limit. If you trust it, unpack it with gunzip first.`;
        throw invalidFile(file.path, fault);
      }
      onExpansion?.(ratio);
      if (end > offset) yield chunk.subarray(Math.max(0, offset - (end - chunk.length)));
    }
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (!code?.startsWith("Z_")) throw error;
    const fault = code === "Z_BUF_ERROR" ? "is cut short" : "is damaged";
    throw invalidFile(file.path, `its gzip stream ${fault}. Make or fetch the file again.`);
  }
}

export interface Unpacking {
  pieces: number;
  done: boolean;
}

interface Stream {
  pieces: AsyncGenerator<Buffer[]>;
  /** The number of the piece that it gives next. */
  next: number;
  timer?: NodeJS.Timeout;
}

/** The streams that time slices have left unfinished, by their file's key. Without one, a slice starts at the top. */
const suspended = new Map<string, Stream>();

function takeSuspended(key: string): Stream | undefined {
  const stream = suspended.get(key);
  suspended.delete(key);
  clearTimeout(stream?.timer);
  return stream;
}

/** Stores the file's content in pieces of equal size, until it ends or the deadline passes. */
export async function unpack(
  root: Root,
  file: StoredFile,
  { store, key }: { store: ScanStore; key: string },
  state: Unpacking,
  deadline: number,
): Promise<void> {
  let stream = takeSuspended(key);
  if (!stream || stream.next > state.pieces) {
    await stream?.pieces.return(undefined);
    stream = { pieces: inPieces(gunzip(root, file, state.pieces * PIECE_BYTES)), next: state.pieces };
  }
  try {
    for (let hasTime = true; hasTime; stream.next++) {
      const piece = await stream.pieces.next();
      state.done = piece.done === true;
      if (piece.done) return;
      // Another worker has stored it meanwhile.
      if (stream.next < state.pieces) continue;
      await store.putBytes(`${key}/content-${state.pieces}`, piece.value);
      state.pieces++;
      hasTime = Date.now() < deadline;
    }
  } catch (error) {
    await stream.pieces.return(undefined);
    throw error;
  }
  const other = takeSuspended(key);
  stream.timer = setTimeout(() => takeSuspended(key)?.pieces.return(undefined), IDLE_MS).unref();
  suspended.set(key, stream);
  await other?.pieces.return(undefined);
}

export async function* unpacked(store: ScanStore, key: string, pieces: number, offset: number): AsyncGenerator<Buffer> {
  for (let piece = Math.floor(offset / PIECE_BYTES); piece < pieces; piece++) {
    const bytes = await store.getBytes(`${key}/content-${piece}`);
    // In smaller chunks, since a reader parses a whole chunk at once.
    for (let at = Math.max(0, offset - piece * PIECE_BYTES); at < bytes.length; at += PIECE_BYTES / 4) {
      yield bytes.subarray(at, at + PIECE_BYTES / 4);
    }
  }
}

async function* inPieces(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer[]> {
  let [piece, room]: [Buffer[], number] = [[], PIECE_BYTES];
  for await (let chunk of chunks) {
    while (chunk.length >= room) {
      yield [...piece, chunk.subarray(0, room)];
      [chunk, piece, room] = [chunk.subarray(room), [], PIECE_BYTES];
    }
    piece.push(chunk);
    room -= chunk.length;
  }
  if (room < PIECE_BYTES) yield piece;
}
