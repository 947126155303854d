/** A SQL source with `source.incremental`: its watermark, its changed rows, and warnings of what it can miss. */
import type { Increments, Mark } from "../../../model/contracts/feed.js";
import { DEFAULT_OVERLAP_SECONDS } from "../../../model/incremental.js";
import type { Job } from "../../../model/schema.js";
import type { Warning } from "../../../model/status.js";
import type { Server } from "../connection/server.js";
import type { SourceInfo } from "../inspect.js";
import { type Relation, select } from "../statements/relation.js";
import { WatermarkColumn } from "./column.js";
import { WatermarkFinder } from "./watermark.js";

export class SqlIncrements implements Increments {
  private readonly column: WatermarkColumn;
  private readonly finder: WatermarkFinder;

  constructor(
    private readonly settings: NonNullable<Job["source"]["incremental"]>,
    private readonly server: Server,
    private readonly source: SourceInfo,
    readonly shape: string,
  ) {
    this.column = WatermarkColumn.of(server.dialect, source.columns, settings.column);
    this.finder = new WatermarkFinder(server, source.relation, this.column);
  }

  async mark(before: Mark | undefined, since: string | undefined, warnings: Warning[]): Promise<Mark> {
    return { shape: this.shape, ...(await this.finder.next(before, since, warnings)) };
  }

  /** The condition for the rows that a run from this watermark reads. */
  changedSince(watermark: string): string {
    return this.column.changedSince(watermark, this.settings.overlapSeconds ?? DEFAULT_OVERLAP_SECONDS);
  }

  async warnings(): Promise<Warning[]> {
    const { column, overlapSeconds } = this.settings;
    const { isTime } = this.column;
    const warnings: Warning[] = [];
    if (overlapSeconds && !isTime) {
      const message = `source.incremental.overlapSeconds has no effect, because "${column}" is not a time.`;
      warnings.push({ code: "setting_unused", message });
    }
    if (!(await this.finder.seesTransactions())) {
      const late = isTime ? `more than ${overlapSeconds ?? DEFAULT_OVERLAP_SECONDS} s late` : "after a higher number";
      const message = `The source does not show its open transactions, so a row that is committed ${late} is missed until the next full run. ${this.server.dialect.openTransactionsFix}`;
      warnings.push({ code: "late_commits_unseen", message });
    }
    if (this.source.relation.isLimited) {
      const message =
        "The query limits its rows, so an unchanged row can enter its result, and is then missed until the next full run. Limit it with WHERE instead.";
      warnings.push({ code: "incremental_limited", message });
    }
    return warnings;
  }
}

/** The rows of a relation that meet a condition. */
export function narrowed({ dialect }: Server, relation: Relation, where: string | undefined): Relation {
  if (where === undefined) return relation;
  const from = `(SELECT * FROM ${relation.from} WHERE ${where}) AS q`;
  return { ...relation, sql: select(dialect, relation, { where }), from };
}
