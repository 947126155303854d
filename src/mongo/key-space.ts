/**
 * Turns a range of `_id` values into queries that miss nothing.
 *
 * `$gte` and `$lt` match only values of their operand's kind, so one query for [1, "m") finds nothing at all. Here a
 * range becomes up to three: the rest of the first kind, every kind in between, and the start of the last. Index
 * bounds (`min` and `max`) would cross kinds, but they skip a document whose `_id` is MaxKey and cannot lead a pipeline.
 */
import { type Fields, type Raw, Type } from "../bson/raw.js";

/** Values that compare with each other. */
interface Kind {
  types: readonly number[];
  /** The kind has a single value, so a range holds all of it or none. */
  single?: boolean;
  /** What matches the kind, where its types alone do not. */
  match?: Fields;
}

const MIN_KEY = 0xff;
const NUMBERS = [Type.double, Type.int, Type.long, Type.decimal];
/** NaN sorts before every number, yet is neither less nor greater than any. */
const NOT_A_NUMBER: Kind = { types: [], single: true, match: { $eq: Number.NaN } };
const NUMBER: Kind = { types: NUMBERS, match: { $gte: Number.NEGATIVE_INFINITY } };

/** In the order in which MongoDB sorts them. */
const KINDS: readonly Kind[] = [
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

/** Conditions on `_id` that together match [from, to) once, in order. `undefined` is an open end, or no condition. */
export function conditionsFor(from: Raw | undefined, to: Raw | undefined): (Fields | undefined)[] {
  if (!from && !to) return [undefined];
  const first = from ? rankOf(from) : -1;
  const last = to ? rankOf(to) : KINDS.length;
  if (first === last) return KINDS[first]?.single ? [] : [{ $gte: from, $lt: to }];

  const startsWithin = from !== undefined && !KINDS[first]?.single;
  const endsWithin = to !== undefined && !KINDS[last]?.single;
  return [
    ...(startsWithin ? [{ $gte: from }] : []),
    ...wholeKinds(KINDS.slice(Math.max(0, startsWithin ? first + 1 : first), last)),
    ...(endsWithin ? [{ $lt: to }] : []),
  ];
}

function wholeKinds(kinds: readonly Kind[]): Fields[] {
  // $type cannot tell NaN from the other numbers, so where a range takes only one of the two, it stands alone.
  if (kinds.at(-1) === NOT_A_NUMBER) return [...wholeKinds(kinds.slice(0, -1)), NOT_A_NUMBER.match as Fields];
  if (kinds[0] === NUMBER) return [NUMBER.match as Fields, ...wholeKinds(kinds.slice(1))];
  const types = kinds.flatMap((kind) => kind.types).map((type) => (type === MIN_KEY ? Type.minKey : type));
  return types.length > 0 ? [{ $type: types }] : [];
}

function rankOf(value: Raw): number {
  const fractional = value.type === Type.double || value.type === Type.decimal;
  if (fractional && String(value.decode()) === "NaN") return KINDS.indexOf(NOT_A_NUMBER);
  const rank = KINDS.findIndex((kind) => kind.types.includes(value.type));
  if (rank < 0) throw new RangeError(`BSON type ${value.type} cannot be an _id`);
  return rank;
}

/** MongoDB stores no document with such an `_id`, though a pipeline can produce one. */
export function isStorableId(id: Raw): boolean {
  return id.type !== Type.array && id.type !== Type.regex && id.type !== Type.undefined;
}
