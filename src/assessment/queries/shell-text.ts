/**
 * Parses a document as MongoDB 4.2 and older print it, into Extended JSON. They escape nothing, so a string is taken to
 * end at the first quote after which the document can go on, and which is not one of a pair inside the string.
 */
import type { Doc } from "./json.js";

const KEY = /[^"{}[\],:]*: /y;
/** What drivers add to every command. It is half of a short one, and says nothing of the query. */
const DRIVER_FIELDS =
  /(?:, \$clusterTime: \{ clusterTime: [^{}"]*\{[^{}"]*\} \}|, \$readPreference: \{ mode: "\w+" \}|, \$db: "[\w-]+")+/y;
const SCALAR = /(?:new )?[\w.+-]+(?:\([^)]*\)| \d+\|\d+)?(?=, | [}\]])/y;
const NEXT_FIELD = /(?: [}\]])*(?:, [^"{}[\],:]*: | \} (?:[a-zA-Z]+:|\d+ms$)|(?<= [}\]]), [{["\d])/y;
const NEXT_ITEM = /(?: [}\]])*(?:, | \} (?:[a-zA-Z]+:|\d+ms$))/y;
const OPENS_PAIR = /[:,[] ?"[^"]*$/;
const FLAGS = /[a-z]*/y;
const CODE_END = /[{}]|, | \]/g;
const MAX_DEPTH = 200;

class Malformed extends Error {}
/** Thrown for every bad line, since making an error is slow. */
const MALFORMED = new Malformed();

/** The document that starts at `start` and where it ends, or nothing if it is not well-formed. */
export function parseShellText(text: string, start: number): { doc: Doc; end: number } | undefined {
  const parser = new Parser(text, start);
  try {
    return { doc: parser.document(0), end: parser.at };
  } catch (error) {
    if (error === MALFORMED) return undefined;
    throw error;
  }
}

class Parser {
  constructor(
    private readonly text: string,
    public at: number,
  ) {}

  document(depth: number): Doc {
    const doc: Doc = {};
    if (this.skip("{}") || this.skip("{ }")) return doc;
    this.expect("{ ");
    do {
      const start = this.at;
      if (!this.advance(KEY)) throw MALFORMED;
      const key = this.text.slice(start, this.at - 2);
      const value = this.value(depth, NEXT_FIELD);
      if (key !== "__proto__") doc[key] = value;
      if (depth === 0) this.advance(DRIVER_FIELDS);
    } while (this.skip(", "));
    this.expect(" }");
    return doc;
  }

  private value(depth: number, next: RegExp): unknown {
    if (depth > MAX_DEPTH) throw MALFORMED;
    switch (this.text[this.at]) {
      case "{":
        return this.document(depth + 1);
      case "[":
        return this.array(depth + 1);
      case '"':
        return this.string(next);
      case "/":
        return this.regex(next);
    }
    const start = this.at;
    if (!this.advance(SCALAR)) return this.code(next);
    const word = this.text.slice(start, this.at);
    if (word === "true" || word === "false") return word === "true";
    // Which kind of value it is does not matter, but a session's id must differ from another's.
    return Number.isNaN(Number(word)) ? { $symbol: word } : Number(word);
  }

  private array(depth: number): unknown[] {
    const items: unknown[] = [];
    if (this.skip("[]") || this.skip("[ ]")) return items;
    this.expect("[ ");
    do items.push(this.value(depth, NEXT_ITEM));
    while (this.skip(", "));
    this.expect(" ]");
    return items;
  }

  private string(next: RegExp): string {
    const start = this.at + 1;
    let inner = 0;
    for (let end = this.text.indexOf('"', start); end >= 0; end = this.text.indexOf('"', end + 1), inner++) {
      if (!this.follows(next, end + 1)) continue;
      // After an odd number of quotes this one may close a pair inside the string, as in `{ a: "x", b: 1 }`.
      if (inner % 2 === 1 && OPENS_PAIR.test(this.text.slice(start, end))) continue;
      this.at = end + 1;
      return this.text.slice(start, end);
    }
    throw MALFORMED;
  }

  private regex(next: RegExp): Doc {
    for (let end = this.text.indexOf("/", this.at + 1); end >= 0; end = this.text.indexOf("/", end + 1)) {
      this.at = end + 1;
      this.advance(FLAGS);
      if (this.follows(next, this.at)) return { $regularExpression: {} };
    }
    throw MALFORMED;
  }

  /** JavaScript is printed bare, and cut short if it is long. */
  private code(next: RegExp): Doc {
    let depth = 0;
    CODE_END.lastIndex = this.at;
    for (let found = CODE_END.exec(this.text); found; found = CODE_END.exec(this.text)) {
      const end = found[0] === "}" ? found.index - 1 : found.index;
      const mayEnd = found[0] !== "{" && (depth === 0 || this.text.startsWith("...", end - 3));
      if (mayEnd && this.follows(next, end)) {
        this.at = end;
        return { $code: "" };
      }
      if (found[0] === "{") depth++;
      else if (found[0] === "}") depth--;
    }
    throw MALFORMED;
  }

  private follows(pattern: RegExp, at: number): boolean {
    pattern.lastIndex = at;
    return pattern.test(this.text);
  }

  private advance(pattern: RegExp): boolean {
    const found = this.follows(pattern, this.at);
    if (found) this.at = pattern.lastIndex;
    return found;
  }

  private skip(expected: string): boolean {
    const found = this.text.startsWith(expected, this.at);
    if (found) this.at += expected.length;
    return found;
  }

  private expect(expected: string): void {
    if (!this.skip(expected)) throw MALFORMED;
  }
}
