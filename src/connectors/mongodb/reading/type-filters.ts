/** Range filters for a server that takes only one type in `$type`, and does not answer it from an index. */
import { type Fields, idOf, type Raw, Type } from "../../../bson/raw.js";
import type { Namespace } from "../../../model/selection.js";
import { ServerProblem } from "../connection/errors.js";
import type { Server } from "../connection/server.js";
import { isUnsupported } from "../connection/unsupported.js";

const NUMBERS: readonly number[] = [Type.double, Type.int, Type.long, Type.decimal];
/** Types whose values a plain comparison orders. */
const COMPARABLE: readonly number[] = [Type.string, Type.object, Type.binData, Type.objectId, Type.date];
/** Amazon DocumentDB cannot store these. */
const NOT_ON_AMAZON: readonly number[] = [
  Type.undefined,
  Type.dbPointer,
  Type.javascript,
  Type.symbol,
  Type.javascriptWithScope,
];

export class TypeFilters {
  private isLimited: boolean;
  private readonly absent: readonly number[];

  constructor(
    private readonly server: Server,
    private readonly namespace: Namespace,
  ) {
    this.isLimited = server.can.flavor === "amazon-documentdb";
    this.absent = this.isLimited ? NOT_ON_AMAZON : [];
  }

  /** Returns true if the error is the server's first refusal of `$type`. Filters made from then on may be accepted. */
  adaptTo(error: unknown): boolean {
    const refused = error instanceof ServerProblem && isUnsupported(error) && error.serverMessage.includes("$type");
    if (this.isLimited || !refused) return false;
    this.isLimited = true;
    return true;
  }

  /** The filter in a form that the server accepts. */
  accepted(filter: Fields | undefined): Fields | undefined {
    return filter && this.isLimited ? this.withSingleTypes(filter) : filter;
  }

  /**
   * Whether the ids need no `$type`: the lowest, the highest and these bounds are in one type bracket, and so all are.
   * A query for each type that the collection lacks would scan all of it. False where `$type` costs nothing.
   */
  async haveOneBracket(...bounds: (Raw | undefined)[]): Promise<boolean> {
    if (!this.isLimited) return false;
    const { database, collection } = this.namespace;
    const idAt = async (_id: 1 | -1): Promise<Raw | undefined> => {
      const find = { find: collection, sort: { _id }, projection: { _id: 1 }, limit: 1 };
      const [found] = await this.server.all(database, find);
      return found && idOf(found);
    };
    const ids = [await idAt(1), await idAt(-1), ...bounds].filter((id) => id !== undefined);
    const brackets = new Set(ids.map(bracketOf));
    return brackets.size <= 1 && !brackets.has(undefined);
  }

  /** Only plain objects are rewritten. Users' filters and values are raw BSON, and stay as they are. */
  private withSingleTypes(filter: Fields): Fields {
    const terms = Object.entries(filter).flatMap(([path, condition]): Fields[] => {
      if (Array.isArray(condition)) return [{ [path]: condition.map((term: Fields) => this.withSingleTypes(term)) }];
      const { $type, ...rest } = (condition ?? {}) as { $type?: number | number[] };
      if ($type === undefined) return [{ [path]: condition }];
      const each = [$type].flat().flatMap((type) => (this.absent.includes(type) ? [] : [{ [path]: { $type: type } }]));
      const typed = each.length > 1 ? { $or: each } : (each[0] ?? { [path]: { $in: [] } });
      return Object.values(rest).some((operand) => operand !== undefined) ? [{ [path]: rest }, typed] : [typed];
    });
    return terms.length > 1 ? { $and: terms } : (terms[0] ?? {});
  }
}

/** `undefined` for a value that comparisons do not order, such as NaN or null. */
function bracketOf(id: Raw): number | undefined {
  if (NUMBERS.includes(id.type)) return String(id.decode()) === "NaN" ? undefined : Type.double;
  return COMPARABLE.includes(id.type) ? id.type : undefined;
}
