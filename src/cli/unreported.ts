/**
 * Marks a job whose result the user has not seen yet. A process can be killed after its job has finished; without
 * the mark, the same command would then run the job anew, and in mode `create` be refused by its own documents.
 */
import { existsSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";

export class Unreported {
  private readonly path: string;

  constructor(stateDir: string, id: string, fingerprint: string) {
    this.path = join(stateDir, "unreported", `${id}-${fingerprint.slice(0, 16)}`);
  }

  get isMarked(): boolean {
    return existsSync(this.path);
  }

  mark(): void {
    mkdirSync(dirname(this.path), { recursive: true });
    writeFileSync(this.path, "");
  }

  clear(): void {
    rmSync(this.path, { force: true });
  }
}
