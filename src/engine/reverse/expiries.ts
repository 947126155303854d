/** The TTL rules at both ends of a reverse job. Each server expires a document in its own time, which is no difference. */
import type { ChangeCapture, ChangeFeed, Expiry } from "../../model/contracts/change-capture.js";
import type { PlannedCollection } from "../../model/plan.js";
import { nameOf } from "../../model/selection.js";

export class Expiries {
  private readonly known = new Map<string, Expiry | undefined>();

  constructor(
    private readonly newTarget: ChangeCapture,
    private readonly oldSource: ChangeFeed,
  ) {}

  /** Which documents the old source expires. `undefined` if it has no TTL there. */
  async of({ target }: PlannedCollection): Promise<Expiry | undefined> {
    const name = nameOf(target);
    if (!this.known.has(name)) {
      const [defined] = await this.oldSource.definitions([
        { database: target.database, collection: target.collection },
      ]);
      this.known.set(name, defined && this.newTarget.expiryOf(defined.definition));
    }
    return this.known.get(name);
  }

  onNewTarget({ source }: PlannedCollection): boolean {
    return this.newTarget.expiryOf(source.definition) !== undefined;
  }

  async atEitherEnd(collection: PlannedCollection): Promise<boolean> {
    return this.onNewTarget(collection) || (await this.of(collection)) !== undefined;
  }
}
