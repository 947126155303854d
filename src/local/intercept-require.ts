import Module from "node:module";

interface Loader {
  _load(request: string, ...rest: unknown[]): unknown;
}

/**
 * Answers `require(name)` with a stand-in, until the returned function is called.
 * Node 20 has no public hook for CommonJS loading, hence `Module._load`.
 */
export function interceptRequire(standIns: ReadonlyMap<string, object>): () => void {
  const loader = Module as unknown as Loader;
  const load = loader._load;
  loader._load = (request, ...rest) => standIns.get(request) ?? load.call(loader, request, ...rest);
  return () => {
    loader._load = load;
  };
}
