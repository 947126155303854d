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
/** How long an unfinished stream waits for the next time slice. */
const IDLE_MS = 60_000;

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

/** Streams that a time slice has left unfinished. On another worker, the file is read again up to the same place. */
const suspended = new Map<string, { pieces: AsyncGenerator<Buffer[]>; timer: NodeJS.Timeout }>();

/** Stores the file's content in pieces of equal size, until it ends or the deadline passes. */
export async function unpack(
  root: Root,
  file: StoredFile,
  { store, key }: { store: ScanStore; key: string },
  state: Unpacking,
  deadline: number,
): Promise<void> {
  const place = (): string => `${key}-${state.pieces}`;
  const take = (name: string): AsyncGenerator<Buffer[]> | undefined => {
    const found = suspended.get(name);
    suspended.delete(name);
    clearTimeout(found?.timer);
    return found?.pieces;
  };
  const pieces = take(place()) ?? inPieces(gunzip(root, file, state.pieces * PIECE_BYTES));
  try {
    do {
      const next = await pieces.next();
      state.done = next.done === true;
      if (next.done) return;
      await store.putBytes(`${key}/content-${state.pieces}`, next.value);
      state.pieces++;
    } while (Date.now() < deadline);
  } catch (error) {
    await pieces.return(undefined);
    throw error;
  }
  const name = place();
  await take(name)?.return(undefined);
  suspended.set(name, { pieces, timer: setTimeout(() => take(name)?.return(undefined), IDLE_MS).unref() });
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
