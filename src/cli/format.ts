/** Formats tables, times, sizes and durations for the terminal. */

export { duration, size } from "../model/replies/wording.js";

export function table(rows: string[][]): string[] {
  const width = (column: number): number => Math.max(...rows.map((row) => row[column]?.length ?? 0));
  const widths = rows[0]?.map((_, column) => width(column)) ?? [];
  return rows.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join("  ")
      .trimEnd(),
  );
}

/** An ISO 8601 time without its milliseconds. */
export function timestamp(time: string): string {
  return time.replace(/\.\d+Z$/, "Z");
}
