/** The paths of `source.types` as a tree, which a reader follows while it writes a document. */
import { type DeclaredType, typeOf } from "./declared.js";

export type Types = Readonly<Record<string, string>>;

/** A path passes through arrays as in a MongoDB query: `lines.at` is `at` in every element of `lines`. */
export class TypePath {
  type: DeclaredType | undefined;
  /** Set by a reader that has met the path. */
  isUsed = false;
  readonly children = new Map<string, TypePath>();

  private constructor(readonly path: string) {}

  /** `undefined` if no type is declared. */
  static of(types: Types | undefined): TypePath | undefined {
    const root = new TypePath("");
    for (const [path, spec] of Object.entries(types ?? {})) {
      let node = root;
      for (const name of path.replace(/\[(\d+)\]/g, ".$1").split(".")) {
        const child = node.children.get(name) ?? new TypePath(node === root ? name : `${node.path}.${name}`);
        node.children.set(name, child);
        node = child;
      }
      node.type = typeOf(spec);
    }
    return root.children.size > 0 ? root : undefined;
  }

  field(name: string): TypePath | undefined {
    return this.children.get(name);
  }

  /** An element has the types of its array, unless a path names its index. */
  element(index: number): TypePath {
    return this.children.get(`${index}`) ?? this;
  }

  /** The declared paths from here down that no reader has met. */
  unused(): string[] {
    const below = [...this.children.values()].flatMap((child) => child.unused());
    return this.type && !this.isUsed ? [this.path, ...below] : below;
  }
}
