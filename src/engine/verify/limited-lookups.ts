/** Holds the source lookups of the census and the sweep to the job's read limits. */
import type { Contents, Page, ReadOptions } from "../../model/contracts/contents.js";
import type { Dataset } from "../../model/plan.js";
import type { ReadLimiter } from "../../pipeline/read-limiter.js";

/** The approximate size of an `_id` in a page. */
export const ID_BYTES = 22;

/**
 * `ids` as it is, but read no faster than its documents may be looked up in `source`. A lookup returns whole documents,
 * so each id counts as one of the source's mean size.
 */
export function pacedForLookups(
  ids: Pick<Contents, "read">,
  source: Pick<Dataset, "documents" | "bytes">,
  limiter: ReadLimiter,
): Pick<Contents, "read"> {
  const documentBytes = source.bytes / Math.max(source.documents, 1);
  return {
    async *read(range: number, options: ReadOptions): AsyncGenerator<Page> {
      const pageBytes = (): number => Math.min(options.pageBytes(), limiter.pageDocuments(documentBytes) * ID_BYTES);
      for await (const page of ids.read(range, { ...options, pageBytes })) {
        limiter.count(page.documents.length, page.documents.length * documentBytes);
        await limiter.wait();
        yield page;
      }
    },
  };
}
