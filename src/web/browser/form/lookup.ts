/** A list that the form loads from the app. Each request gets a new one, so a late reply cannot replace a newer list. */
import { messageOf } from "../../../model/errors.js";
import { request } from "../api.js";
import { redraw } from "../view.js";

export class Lookup<T> {
  items: T[] | undefined;
  failure: string | undefined;
  private isReading = false;

  /** Without a path, the list is empty. */
  constructor(private readonly path?: readonly string[]) {
    if (path) void this.read(path);
    else this.items = [];
  }

  /** Does nothing unless the last request failed. */
  retry(): void {
    if (this.path && this.failure && !this.isReading) void this.read(this.path);
  }

  private async read(path: readonly string[]): Promise<void> {
    this.isReading = true;
    try {
      this.items = await request<T[]>("GET", path);
      this.failure = undefined;
    } catch (error) {
      this.failure = messageOf(error);
    }
    this.isReading = false;
    redraw();
  }
}
