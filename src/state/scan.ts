/** `stages/<id>/<run>/scan/`: what a run has learnt by scanning its files. `Stage.release` deletes it. */
import type { ScanStore } from "../model/contracts/scan.js";
import * as blobs from "./blobs.js";
import type { StepProgress } from "./run.js";
import { StateBlob } from "./state-blob.js";

export class RunScan implements ScanStore {
  private readonly folder: string;

  constructor({ id, run }: { id: string; run: string }) {
    this.folder = `stages/${id}/${run}/scan/`;
  }

  progress(): StateBlob<StepProgress> {
    return new StateBlob(`${this.folder}progress.json`);
  }

  async get<T>(name: string): Promise<T | undefined> {
    return (await blobs.read<T>(`${this.folder}${name}.json`))?.value;
  }

  async put(name: string, value: object): Promise<void> {
    await blobs.write(`${this.folder}${name}.json`, value, { repeatable: true });
  }

  getBytes(name: string): Promise<Buffer> {
    return blobs.readBytes(this.folder + name);
  }

  putBytes(name: string, pieces: readonly Buffer[]): Promise<void> {
    return blobs.writeBytes(this.folder + name, pieces);
  }
}
