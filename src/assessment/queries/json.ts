/** Reads Extended JSON whose form is not known. */

export type Doc = Record<string, unknown>;

/** The first key of an object that stands for one value, such as a date or a DBRef. */
const WRAPPERS: ReadonlySet<string> = new Set(
  `$oid $date $numberInt $numberLong $numberDouble $numberDecimal $binary $uuid $timestamp $regularExpression $code
  $symbol $minKey $maxKey $undefined $dbPointer $ref`.split(/\s+/),
);

export function isDoc(value: unknown): value is Doc {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

export function firstKey(doc: Doc): string {
  for (const key in doc) return key;
  return "";
}

export const isWrappedValue = (doc: Doc): boolean => WRAPPERS.has(firstKey(doc));
export const docOf = (value: unknown): Doc => (isDoc(value) ? value : {});
export const docsOf = (value: unknown): Doc[] => (Array.isArray(value) ? value.filter(isDoc) : []);
export const textOf = (value: unknown): string => (typeof value === "string" ? value : "");

/** 0 for anything that is not a finite number. */
export function numberOf(value: unknown): number {
  const number = isDoc(value) ? Number(value.$numberLong ?? value.$numberInt ?? value.$numberDouble) : value;
  return typeof number === "number" && Number.isFinite(number) ? number : 0;
}

export function timeOf(value: unknown): number | null {
  const date = isDoc(value) ? value.$date : value;
  return (typeof date === "string" ? Date.parse(date) : numberOf(date)) || null;
}
