/** What an online job has captured and not yet applied, for its status. */
import type { Status } from "../../model/status.js";
import { sum } from "../../model/sum.js";
import { continuesFrom, newerRuns } from "../../state/captured.js";
import type { SyncState, SyncStore } from "../../state/sync.js";

export async function capturedOf(store: SyncStore, sync: SyncState | undefined): Promise<Status["captured"]> {
  const state = sync?.counts ? undefined : await store.captured.state().load();
  if (!continuesFrom(state, sync?.position)) return undefined;
  const round = state.round?.position === sync?.position ? undefined : state.round;
  const applied = round && sync?.round?.name === round.name ? sync.round.applied : 0;
  return {
    changes: state.changes,
    pending: sum([...(round?.runs ?? []), ...newerRuns(state)], ({ keys }) => keys) - applied,
    lagSeconds: Math.max(0, Math.round((Date.now() - state.completeAt) / 100) / 10),
  };
}
