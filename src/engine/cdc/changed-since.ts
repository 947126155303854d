/** Finds out which of some documents the source has changed since a position, from the backlog and then the stream. */
import { BrokenStream, type ChangeCapture } from "../../model/contracts/change-capture.js";
import { nameOf } from "../../model/selection.js";
import { continuesFrom, MissingPage, newerRuns } from "../../state/captured.js";
import type { SyncStore } from "../../state/sync.js";
import { type Events, eventsOf } from "./change-keys.js";
import { RunReader } from "./sorted-runs.js";

const TIMEOUT_MS = 20_000;
const BATCH_SIZE = 10_000;
const BATCH_CHARACTERS = 4 * 1024 * 1024;
const STREAM_WAIT_MS = 50;

/** By source namespace, and then by the id in its text form. */
type Documents = ReadonlyMap<string, Map<string, unknown>>;

/** Removes the documents that have changed. Returns false if it could not read every change in time. */
export async function removeChanged(
  capture: ChangeCapture,
  store: SyncStore,
  position: string,
  documents: Documents,
): Promise<boolean> {
  const began = Date.now();
  const anyLeft = (): boolean => [...documents.values()].some(({ size }) => size > 0);
  const stored = await store.captured.state().load();
  const backlog = continuesFrom(stored, position) ? stored : undefined;
  const runs = backlog ? [...(backlog.round?.runs ?? []), ...newerRuns(backlog)] : [];
  const reader = backlog && new RunReader(store.captured.pages(backlog), runs);
  const stream = capture.follow(backlog?.position ?? position, STREAM_WAIT_MS);
  try {
    while (anyLeft()) {
      if (Date.now() >= began + TIMEOUT_MS) return false;
      if (reader && !reader.isDone) {
        remove(eventsOf(await reader.take(BATCH_SIZE, BATCH_CHARACTERS)), documents);
        continue;
      }
      const changes = await stream.next(BATCH_SIZE, []);
      remove(changes, documents);
      if (changes.completeAt >= began) break;
    }
    return true;
  } catch (error) {
    // The job is still stopping, and has merged the runs.
    if (error instanceof MissingPage) return false;
    throw error;
  } finally {
    await stream.close();
  }
}

function remove({ documents: changed, schemaChanges }: Events, documents: Documents): void {
  for (const { namespace, id } of changed) documents.get(nameOf(namespace))?.delete(id.toText());
  const schemaChange = schemaChanges.find(({ namespace }) => documents.get(nameOf(namespace))?.size);
  if (schemaChange) throw new BrokenStream("source_restructured", `${schemaChange.what}.`);
}
