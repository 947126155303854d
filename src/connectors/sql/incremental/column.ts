/** The column of `source.incremental`, and the conditions on it. Its values stay text, with every digit. */
import { Refusal } from "../../../model/errors.js";
import { suggestion } from "../../../model/nearest.js";
import type { Column, Dialect, KeyType, WatermarkKind } from "../dialect.js";

const TIME = /^(\d{4}-\d\d-\d\d)(?:T(\d\d:\d\d:\d\d)(.*))?$/;
/** The overlap stops here, since SQL Server's DATETIME has no earlier year. */
const EARLIEST = "1753-01-02T00:00:00";

export class WatermarkColumn {
  readonly sql: string;

  private constructor(
    private readonly dialect: Dialect,
    private readonly column: Column,
    private readonly form: KeyType,
    readonly kind: WatermarkKind,
  ) {
    this.sql = `q.${dialect.quote(column.name)}`;
  }

  static of(dialect: Dialect, columns: readonly Column[], name: string): WatermarkColumn {
    const column = columns.find((candidate) => candidate.name === name);
    const kind = column && dialect.watermarkKind(column);
    if (column?.key && kind) return new WatermarkColumn(dialect, column, column.key, kind);
    const names = columns.map((candidate) => candidate.name);
    const fault = column
      ? "has a type that cannot be a watermark. Choose a timestamp, a date, an exact number or a rowversion."
      : `is not a column of the source.${suggestion(name, names) || " Select it in the query."}`;
    throw new Refusal("invalid_job", `source.incremental.column "${name}" ${fault}`);
  }

  get isTime(): boolean {
    return this.kind !== "number" && this.kind !== "rowversion";
  }

  /** `undefined` for a value that cannot be a watermark, such as NaN, `-infinity` or a zero date. */
  watermarkOf(value: string): string | undefined {
    if (this.kind === "rowversion") {
      if (value.length === 16) return `0x${value.toUpperCase()}`;
      const message = `source.incremental.column "${this.column.name}" is binary, but no rowversion. Choose another.`;
      throw new Refusal("invalid_job", message);
    }
    const text = String(this.column.codec.text(value));
    if (!this.isTime) return /^-?\d/.test(text) ? text : undefined;
    return Number.isNaN(wholeSecondsOf(text)) ? undefined : text;
  }

  atOrPast(watermark: string): string {
    return `${this.sql} >= ${this.form.literal(this.kind === "rowversion" ? watermark.slice(2) : watermark)}`;
  }

  notAfter(epochMs: number): string {
    const time = new Date(epochMs).toISOString();
    return `${this.sql} <= ${this.form.literal(this.kind === "date" ? time.slice(0, 10) : time)}`;
  }

  /** The rows that a run reads. Nothing shows whether a row with a NULL has changed, so it is read every time. */
  changedSince(watermark: string, overlapSeconds: number): string {
    const from = this.isTime ? earlierBy(watermark, overlapSeconds) : watermark;
    return `${this.atOrPast(from)} OR ${this.dialect.isNull(this.sql)}`;
  }
}

/** The date and the time to the second, read as UTC whatever zone follows. */
function wholeSecondsOf(text: string): number {
  const [, day, time = "00:00:00"] = TIME.exec(text) ?? [];
  return day === undefined ? Number.NaN : Date.parse(`${day}T${time}Z`);
}

/** Keeps the fraction and the zone as they are. */
function earlierBy(text: string, seconds: number): string {
  const ms = wholeSecondsOf(text);
  const earlier = new Date(Math.max(ms - seconds * 1000, Math.min(ms, Date.parse(`${EARLIEST}Z`)))).toISOString();
  const rest = TIME.exec(text)?.[3];
  return rest === undefined ? earlier.slice(0, 10) : earlier.slice(0, 19) + rest;
}
