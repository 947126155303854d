/**
 * Turns a range of key values into query conditions that miss no document.
 *
 * `$gte` and `$lt` match only values in their operand's type bracket, so one query for [1, "m") finds nothing. A range
 * therefore becomes up to three: the rest of the first bracket, the brackets in between, and the start of the last.
 * Index bounds (`min` and `max`) cross brackets, but skip a document whose `_id` is MaxKey and do not work in a
 * pipeline.
 */
import { type Fields, type Raw, Type } from "../../../bson/raw.js";

/** BSON types whose values compare with each other. */
interface Bracket {
  types: readonly number[];
  /** The bracket has a single value, so a range holds all of it or none. */
  single?: boolean;
}

const MIN_KEY = 0xff;
const NUMBERS = [Type.double, Type.int, Type.long, Type.decimal];
/** NaN sorts before every number, yet is neither less nor greater than any. */
const NOT_A_NUMBER: Bracket = { types: [], single: true };
const NUMBER: Bracket = { types: NUMBERS };

/** In the order in which MongoDB sorts them. */
const BRACKETS: readonly Bracket[] = [
  { types: [MIN_KEY], single: true },
  { types: [Type.undefined], single: true },
  { types: [Type.null], single: true },
  NOT_A_NUMBER,
  NUMBER,
  { types: [Type.string, Type.symbol] },
  { types: [Type.object] },
  { types: [Type.binData] },
  { types: [Type.objectId] },
  { types: [Type.bool] },
  { types: [Type.date] },
  { types: [Type.timestamp] },
  { types: [Type.regex] },
  { types: [Type.dbPointer] },
  { types: [Type.javascript] },
  { types: [Type.javascriptWithScope] },
  { types: [Type.maxKey], single: true },
];

/**
 * Conditions on a field that together match [from, to) once, in order. `undefined` is an open end, or no condition.
 * Without `typeOrder`, each condition covers one bracket and names its types. The brackets that sort
 * outside the values in `held` are left out.
 */
export function conditionsFor(
  from: Raw | undefined,
  to: Raw | undefined,
  typeOrder: boolean,
  held: { lowest?: Raw | undefined; highest?: Raw | undefined } = {},
): (Fields | undefined)[] {
  if (!from && !to && typeOrder) return [undefined];
  const first = from ? rankOf(from) : -1;
  const last = to ? rankOf(to) : BRACKETS.length;
  const within = (bracket: Bracket | undefined, comparison: Fields): Fields =>
    typeOrder || !bracket ? comparison : { ...comparison, ...ofTypes([bracket]) };
  if (first === last) return BRACKETS[first]?.single ? [] : [within(BRACKETS[first], { $gte: from, $lt: to })];

  const startsWithin = from !== undefined && !BRACKETS[first]?.single;
  const endsWithin = to !== undefined && !BRACKETS[last]?.single;
  let between = BRACKETS.slice(
    Math.max(held.lowest ? rankOf(held.lowest) : 0, startsWithin ? first + 1 : first),
    Math.min(held.highest ? rankOf(held.highest) + 1 : last, last),
  );
  // $type cannot tell NaN from other numbers, so a range that holds only one of the two needs a separate condition.
  const opening = between[0] === NUMBER ? [within(NUMBER, { $gte: Number.NEGATIVE_INFINITY })] : [];
  const closing = between.at(-1) === NOT_A_NUMBER ? [{ $eq: Number.NaN }] : [];
  between = between.slice(opening.length).filter((bracket) => bracket !== NOT_A_NUMBER);
  const groups = typeOrder ? [between] : between.map((bracket) => [bracket]);
  return [
    ...(startsWithin ? [within(BRACKETS[first], { $gte: from })] : []),
    ...opening,
    ...groups.filter((brackets) => brackets.length > 0).map(ofTypes),
    ...closing,
    ...(endsWithin ? [within(BRACKETS[last], { $lt: to })] : []),
  ];
}

/** A `$type` condition for each bracket that can hold a range bound, in sort order. */
export const SPLITTABLE_BRACKETS: readonly Fields[] = BRACKETS.filter(
  (bracket) => !bracket.single && !bracket.types.includes(Type.regex),
).map((bracket) => ofTypes([bracket]));

function ofTypes(brackets: readonly Bracket[]): Fields {
  const types = brackets.flatMap((bracket) => bracket.types).map((type) => (type === MIN_KEY ? Type.minKey : type));
  return { $type: types.length === 1 ? types[0] : types };
}

/** Matches documents with no array on the path to a field. An array would put a document in several ranges. */
export function withoutArrays(path: string): Fields[] {
  const names = path.split(".");
  return names.map((_, index) => ({ [names.slice(0, index + 1).join(".")]: { $not: { $type: Type.array } } }));
}

/**
 * The filter for a range of any field but `_id`. The last range is whatever the others do not match, so documents in
 * which the field is missing or an array are read once too.
 */
export function keyRange(
  path: string,
  from: Raw | undefined,
  to: Raw | undefined,
  typeOrder: boolean,
): Fields | undefined {
  if (!to) return from && { $nor: [keyRange(path, undefined, from, typeOrder)] };
  const conditions = conditionsFor(from, to, typeOrder).map((condition) => ({ [path]: condition }));
  return { $and: [...withoutArrays(path), conditions.length > 0 ? { $or: conditions } : { [path]: { $in: [] } }] };
}

function rankOf(value: Raw): number {
  const fractional = value.type === Type.double || value.type === Type.decimal;
  if (fractional && String(value.decode()) === "NaN") return BRACKETS.indexOf(NOT_A_NUMBER);
  const rank = BRACKETS.findIndex((bracket) => bracket.types.includes(value.type));
  if (rank < 0) throw new RangeError(`BSON type ${value.type} cannot be an _id`);
  return rank;
}

/**
 * The condition that matches only this value. With a bare `_id` the server skips its query planner, which is half the
 * cost of a write. But a bare document could be read as an operator, and a bare regular expression as a pattern.
 */
export function equalTo(value: Raw | undefined): Raw | Fields {
  return value && value.type !== Type.object && value.type !== Type.regex ? value : { $eq: value ?? null };
}

/** Whether MongoDB can store this `_id`, and so whether it can bound a range. A pipeline can produce others. */
export function isStorableId(id: Raw): boolean {
  return id.type !== Type.array && id.type !== Type.regex && id.type !== Type.undefined;
}
