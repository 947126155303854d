/** Previews a feed for an assessment, from its first rows and a count if the server returns them in time. */
import { byteLength } from "../../bson/raw.js";
import { type Feed, UnfitRow } from "../../model/contracts/feed.js";
import type { InspectableSource, Sample } from "../../model/contracts/source.js";
import { Refusal } from "../../model/errors.js";
import type { Dataset } from "../../model/plan.js";
import { nameOf } from "../../model/selection.js";
import type { Warning } from "../../model/status.js";
import { datasetOf } from "./dataset.js";
import { checkPreview, type Preview } from "./preview-checks.js";

const PREVIEW_LIMIT = { rows: 1000, ms: 20_000 };

export class FeedOutline<Row> implements InspectableSource {
  private preview: Preview<Row> = { documents: [], unfit: [], rows: 0, whole: false };

  constructor(
    private readonly feed: Feed<Row>,
    private readonly shape: (row: Row) => Buffer,
  ) {}

  async inspect(): Promise<{ dataset: Dataset; warnings: Warning[] }> {
    const { namespace } = this.feed;
    this.preview = await this.readPreview();
    const { documents: seen, rows, whole } = this.preview;
    const count = whole ? rows : await this.feed.count();
    const documents = count ?? rows;
    const bytes = Math.round((documents * byteLength(seen)) / Math.max(seen.length, 1));
    const message = "The source did not count its rows in time, so sizes and estimates cover only the first ones.";
    return {
      dataset: datasetOf(namespace, { documents, bytes, counted: count !== undefined }),
      warnings: [
        ...checkPreview(this.feed, this.preview),
        ...((await this.feed.warnings?.()) ?? []),
        ...(count === undefined ? [{ code: "not_counted", namespace: nameOf(namespace), message }] : []),
      ],
    };
  }

  sample(): Sample {
    const { documents, whole } = this.preview;
    const pages = (async function* () {
      yield documents;
    })();
    return { method: whole ? "scan" : "first", pages };
  }

  private async readPreview(): Promise<Preview<Row>> {
    const preview: Preview<Row> = { documents: [], unfit: [], rows: 0, whole: false };
    const signal = AbortSignal.timeout(PREVIEW_LIMIT.ms);
    try {
      for await (const rows of this.feed.read(undefined, signal)) {
        preview.rows += rows.length;
        for (const row of rows) {
          try {
            preview.documents.push(Buffer.from(this.shape(row)));
          } catch (error) {
            if (!(error instanceof UnfitRow)) throw error;
            preview.unfit.push({ row, error });
          }
        }
        if (preview.rows > PREVIEW_LIMIT.rows) return preview;
      }
    } catch (error) {
      if (!signal.aborted || error instanceof Refusal) throw error;
    }
    return { ...preview, whole: !signal.aborted };
  }
}
