/** Presents a staged snapshot as a job's source. */
import { byteLength } from "../../bson/raw.js";
import type { Contents } from "../../model/contracts/contents.js";
import type { History } from "../../model/contracts/history.js";
import type { Divider, Sample, Source } from "../../model/contracts/source.js";
import type { Dataset } from "../../model/plan.js";
import { nameOf } from "../../model/selection.js";
import type { Warning } from "../../model/status.js";
import { sum } from "../../model/sum.js";
import type { Snapshot, Stage } from "../../state/stage.js";
import { StagedContents } from "./contents.js";
import { datasetOf } from "./dataset.js";
import { historyOf } from "./lineage.js";

const MAX_SAMPLE_BYTES = 16 * 1024 * 1024;

export class StagedSource implements Source {
  private cached: { dataset: Dataset; contents: Contents } | undefined;

  constructor(
    private readonly stage: Stage,
    private readonly snapshot: Snapshot,
  ) {}

  async inspect(): Promise<{ dataset: Dataset; warnings: Warning[] }> {
    const { namespace, segments, warnings, isPartial } = this.snapshot;
    const documents = sum(segments, ({ rows, unfit }) => rows + unfit);
    const unfit = sum(segments, ({ unfit, repeats = 0 }) => unfit + repeats);
    const dataset = datasetOf(namespace, {
      documents,
      unfit,
      bytes: sum(segments, ({ bytes }) => bytes),
      counted: true,
    });
    const empty = { code: "nothing_matched", namespace: nameOf(namespace), message: "The source returned no rows." };
    return { dataset, warnings: documents === 0 && !isPartial ? [...warnings, empty] : warnings };
  }

  async cut(dataset: Dataset, ranges: number): Promise<boolean> {
    dataset.bounds = Array.from(
      { length: ranges - 1 },
      (_, index) => `${Math.floor(((index + 1) * dataset.documents) / ranges)}`,
    );
    return true;
  }

  /** Cached, since comparing loads the hashes of every row. */
  contents(dataset: Dataset): Contents {
    if (this.cached?.dataset !== dataset) {
      this.cached = { dataset, contents: new StagedContents(this.stage, this.snapshot, dataset.bounds) };
    }
    return this.cached.contents;
  }

  divider({ documents }: Dataset): Divider {
    return async ({ after, to, parts: wanted, minDocuments }) => {
      const [first, rows] = [Number(after), Number(to ?? documents) - Number(after)];
      const parts = Math.min(wanted, Math.floor(rows / minDocuments));
      return Array.from({ length: parts - 1 }, (_, index) => `${first + Math.floor(((index + 1) * rows) / parts)}`);
    };
  }

  async history(): Promise<History | undefined> {
    const lineage = await this.stage.lineage().load();
    return lineage && historyOf(this.stage, lineage);
  }

  sample({ bytes }: Dataset): Sample {
    const contents = new StagedContents(this.stage, this.snapshot);
    async function* pages(): AsyncGenerator<Buffer[]> {
      let taken = 0;
      for await (const { documents, unfit } of contents.read(0, { pageBytes: () => MAX_SAMPLE_BYTES / 16 })) {
        yield documents.filter((_, index) => !unfit.has(index));
        taken += byteLength(documents);
        if (bytes > MAX_SAMPLE_BYTES && taken >= MAX_SAMPLE_BYTES) return;
      }
    }
    return { method: bytes > MAX_SAMPLE_BYTES ? "first" : "scan", pages: pages() };
  }
}
