import type { Errand, Fate } from "./writer.js";

/**
 * Returns a function that extends a document's way: once it has arrived with nothing to report, `then` says what is
 * next for it. Documents that would have travelled together still do.
 */
export function onArrival<Verdict, More>(
  then: (document: Buffer) => Fate<Verdict | More>,
): (fate: Fate<Verdict>) => Fate<Verdict | More> {
  const extended = new WeakMap<Errand<Verdict>, Errand<Verdict | More>>();
  const extend = (fate: Fate<Verdict>): Fate<Verdict | More> => {
    if (!("next" in fate)) return fate;
    const errand = fate.next;
    const next = extended.get(errand) ?? {
      ...errand,
      async run(documents) {
        const receipt = await errand.run(documents);
        const fates = documents.map((document, index): [number, Fate<Verdict | More>] => {
          const own = receipt.fates.get(index);
          return [index, own ? extend(own) : then(document)];
        });
        return { ...receipt, fates: new Map(fates) };
      },
    };
    extended.set(errand, next);
    return { next };
  };
  return extend;
}
