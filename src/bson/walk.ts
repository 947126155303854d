// The library has a walker too, but it is marked experimental and never returns from some damaged documents.

const FIXED_LENGTHS: readonly (number | undefined)[] = Object.assign([], {
  1: 8, // double
  6: 0, // undefined
  7: 12, // ObjectId
  8: 1, // boolean
  9: 8, // date
  10: 0, // null
  16: 4, // int32
  17: 8, // timestamp
  18: 8, // int64
  19: 16, // decimal
  127: 0, // MaxKey
  255: 0, // MinKey
});

/** For values that open with a length: the bytes that it leaves uncounted. */
const UNCOUNTED: readonly (number | undefined)[] = Object.assign([], {
  2: 4, // string
  3: 0, // document
  4: 0, // array
  5: 5, // binary
  12: 16, // DBPointer
  13: 4, // code
  14: 4, // symbol
  15: 0, // code with scope
});

const REGEX = 0x0b;

/** Visits each element of a document with where its name and value lie. Throws a `RangeError` if the bytes are no document. */
export function walk(document: Buffer, visit: (type: number, nameAt: number, at: number, end: number) => void): void {
  const last = document.length - 1;
  if (last < 4 || document.readInt32LE() !== document.length || document[last] !== 0) throw damaged(0);
  const pastText = (from: number): number => {
    let at = from;
    while (at < last && document[at] !== 0) at++;
    return at + 1;
  };

  for (let start = 4; start < last; ) {
    const type = document[start] as number;
    const at = pastText(start + 1);
    let end = at + (FIXED_LENGTHS[type] ?? Number.NaN);
    if (type === REGEX) end = pastText(pastText(at));
    else if (Number.isNaN(end)) end = at + document.readUInt32LE(at) + (UNCOUNTED[type] ?? Number.NaN);
    if (!(end <= last)) throw damaged(start);
    visit(type, start + 1, at, end);
    start = end;
  }
}

function damaged(at: number): RangeError {
  return new RangeError(`The bytes are not a BSON document from offset ${at} on`);
}
