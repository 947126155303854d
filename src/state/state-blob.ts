/** A JSON blob that remembers its ETag between a load and a save. */
import * as blobs from "./blobs.js";

/** `save` throws `Conflict` if another writer has changed the blob since this object last loaded or saved it. */
export class StateBlob<T extends object> {
  private etag: string | null = null;

  constructor(
    private readonly name: string,
    private readonly repeatable = false,
    private readonly formatOf?: (value: T) => number,
  ) {}

  async load(): Promise<T | undefined> {
    const stored = await blobs.read<T>(this.name);
    this.etag = stored?.etag ?? null;
    return stored?.value;
  }

  async save(value: T): Promise<void> {
    const options = { replaces: this.etag, repeatable: this.repeatable };
    this.etag = await blobs.write(this.name, value, options, this.formatOf?.(value));
  }
}
