/** Checks the structure of BSON that comes from a file and not from a server. It runs for every document. */

/** By type: the length of its value, or -1 if that is not fixed. */
const FIXED = new Int8Array(256).fill(-1);
for (const [type, length] of Object.entries({ 1: 8, 6: 0, 7: 12, 9: 8, 10: 0, 16: 4, 17: 8, 18: 8, 19: 16 })) {
  FIXED[Number(type)] = length;
}
FIXED[127] = 0;
FIXED[255] = 0;

const INVALID = -1;
const TOO_DEEP = -2;

/** Returns what is wrong with the document, if anything. `maxDepth` counts the levels inside it. */
export function bsonFault(document: Buffer, maxDepth: number): "invalid" | "too deep" | undefined {
  const end = endOfDocument(document, 0, document.length, maxDepth);
  if (end === document.length) return undefined;
  return end === TOO_DEEP ? "too deep" : "invalid";
}

function lengthAt(bytes: Buffer, at: number): number {
  const low = (bytes[at] as number) | ((bytes[at + 1] as number) << 8);
  return low | ((bytes[at + 2] as number) << 16) | ((bytes[at + 3] as number) << 24);
}

/** These return the offset after the value, which is at most `limit`, or a negative number. */
function endOfDocument(bytes: Buffer, start: number, limit: number, depth: number): number {
  const last = start + lengthAt(bytes, start) - 1;
  if (last < start + 4 || last >= limit || bytes[last] !== 0) return INVALID;
  if (depth < 0) return TOO_DEEP;
  let at = start + 4;
  while (at < last) {
    const type = bytes[at++] as number;
    while (bytes[at++] !== 0);
    const fixed = FIXED[type] as number;
    if (fixed >= 0) at += fixed;
    else if (type === 2) at = endOfString(bytes, at, last);
    else if (type === 3 || type === 4) at = endOfDocument(bytes, at, last, depth - 1);
    else at = endOfRareValue(bytes, type, at, last, depth);
    if (at < 0) return at;
  }
  return at === last ? last + 1 : INVALID;
}

function endOfString(bytes: Buffer, at: number, limit: number): number {
  const end = at + 4 + lengthAt(bytes, at);
  return end > at + 4 && end <= limit && bytes[end - 1] === 0 ? end : INVALID;
}

function endOfRareValue(bytes: Buffer, type: number, at: number, limit: number, depth: number): number {
  switch (type) {
    case 5: // binary
      return lengthAt(bytes, at) >= 0 ? at + 5 + lengthAt(bytes, at) : INVALID;
    case 8: // boolean
      return (bytes[at] as number) <= 1 ? at + 1 : INVALID;
    case 11: {
      // regular expression
      const flags = bytes.indexOf(0, at) + 1;
      return (flags > 0 && bytes.indexOf(0, flags) + 1) || INVALID;
    }
    case 12: {
      // DBPointer
      const end = endOfString(bytes, at, limit);
      return end < 0 ? end : end + 12;
    }
    case 13: // code
    case 14: // symbol
      return endOfString(bytes, at, limit);
    case 15: {
      // code with scope
      const scope = endOfString(bytes, at + 4, limit);
      const end = scope < 0 ? scope : endOfDocument(bytes, scope, limit, depth - 1);
      return end < 0 || end === at + lengthAt(bytes, at) ? end : INVALID;
    }
    default:
      return INVALID;
  }
}
