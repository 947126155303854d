/** Files as a source of documents. Without a store it only previews them, for a plan. */

import pMap from "p-map";
import type { PlacingSink } from "../../model/contracts/assessable.js";
import type { Contents } from "../../model/contracts/contents.js";
import type { Survey } from "../../model/contracts/endpoints.js";
import type { Rejection } from "../../model/contracts/rejection.js";
import type { Scanner, ScanStore } from "../../model/contracts/scan.js";
import type { Divider, DriftDetector, Sample, Source, SourceAudit } from "../../model/contracts/source.js";
import type { StepContext } from "../../model/contracts/step.js";
import { withFoundBoosts } from "../../model/contracts/throughput.js";
import { type Failure, Problem } from "../../model/errors.js";
import type { Dataset } from "../../model/plan.js";
import type { Job } from "../../model/schema.js";
import { type Namespace, nameOf } from "../../model/selection.js";
import type { Warning } from "../../model/status.js";
import { type Catalog, catalogOf } from "./catalog.js";
import { FileContents, type OpenPage } from "./contents.js";
import { type DataFile, keyOf } from "./input.js";
import type { Member } from "./member.js";
import { MemberReader, positionIn } from "./member-reader.js";
import { FileScan, type ScanState, type ScanSubject } from "./scan/file-scan.js";
import { IdRecords } from "./scan/id-hashes.js";
import { checkUnchanged, type Root } from "./storage/root.js";

const MAX_SAMPLE_BYTES = 16 * 2 ** 20;

export class FileSource implements Source, Scanner, DriftDetector {
  readonly scanner: Scanner = this;
  readonly drift: DriftDetector = this;
  readonly parts: string[];
  private readonly members: Map<string, Member>;
  /** The members whose documents are in each file, by its path. */
  private readonly byFile = new Map<string, Member[]>();
  private readonly scans = new Map<string, Promise<ScanState>>();
  private readonly memberships = new Map<string, Promise<(document: Buffer) => boolean>>();
  private readonly openPages = new Set<OpenPage>();
  private readonly located = new WeakSet<Buffer>();

  private constructor(
    private readonly root: Root,
    private readonly job: Job,
    private readonly target: PlacingSink,
    private readonly store: ScanStore | undefined,
    private readonly catalog: Catalog,
  ) {
    this.members = new Map(catalog.members.map((member) => [nameOf(member), member]));
    for (const member of catalog.members) {
      if (member.file) this.byFile.get(member.file.path)?.push(member) ?? this.byFile.set(member.file.path, [member]);
    }
    this.parts = [...this.byFile.keys()];
  }

  static async open(root: Root, job: Job, target: PlacingSink, store: ScanStore | undefined): Promise<FileSource> {
    const stored = await store?.get<Catalog>("catalog");
    const catalog = stored ?? (await catalogOf(root, job));
    if (!stored) await store?.put("catalog", catalog);
    return new FileSource(root, job, target, store, catalog);
  }

  async survey(): Promise<Survey> {
    const { members } = this.catalog;
    const namespaces = members.map(({ database, collection }) => ({ database, collection }));
    const warnings = [...this.catalog.warnings, ...this.target.checkNamespaces(namespaces)];
    const place = (member: Member) => this.target.place(this.describe(member).dataset);
    const placed = await pMap(members, place, { concurrency: 8 });
    const refusals = [...this.unsupportedSeries().map(noTimeSeries), ...placed.flatMap((one) => one.refusals)];
    return {
      namespaces,
      warnings,
      refusals: withFoundBoosts(
        refusals,
        placed.flatMap((one) => one.warnings),
      ),
    };
  }

  /** The time series, if the target has none. */
  unsupportedSeries(): Namespace[] {
    return this.catalog.members
      .filter((member) => this.describe(member).dataset.definition.type !== member.definition.type)
      .map(({ database, collection }) => ({ database, collection }));
  }

  async unplanned(): Promise<Namespace[]> {
    const { members } = await catalogOf(this.root, this.job);
    return members.filter((member) => !this.members.has(nameOf(member)));
  }

  async scan(part: string, { state, deadline }: StepContext): Promise<boolean> {
    const file = this.byFile.get(part)?.[0]?.file as DataFile;
    if (!(await this.fileScan(file).advance(state, deadline))) return false;
    await this.store?.put(`${keyOf(file)}/scan`, state);
    // The step's state is written whole each time, so it keeps only the unfinished files.
    for (const key of Object.keys(state)) Reflect.deleteProperty(state, key);
    return true;
  }

  async inspect(namespace: Namespace): Promise<{ dataset: Dataset; warnings: Warning[] }> {
    const member = this.member(namespace);
    const { dataset, warnings } = this.describe(member);
    const { tally, scan } = await this.reader(namespace);
    const { share = 1 } = scan;
    warnings.push(...(scan.warnings ?? []).map((warning) => ({ ...warning, namespace: nameOf(member) })));
    if (share < 1 && scan.archive) {
      const message = `Only the first ${Math.ceil(share * 100)}% of ${member.file?.path} were read for this plan. The total is estimated from them, and single collections can be far off.`;
      warnings.push({ code: "size_estimated", message });
    }
    const size = {
      documents: Math.round(tally.rows / share),
      bytes: Math.round(tally.bytes / share),
      // The copy counts a bucket's measurements.
      counted: scan.share === undefined && dataset.layout !== "buckets",
      unfit: tally.bad + tally.repeats.length,
      unreadable: tally.bad,
    };
    const unsafeTtl = tally.numericTtl.length > 0 ? tally.numericTtl : undefined;
    return { dataset: { ...dataset, ...size, unsafeTtl }, warnings };
  }

  sample(dataset: Dataset): Sample {
    const reading = this.reader(dataset);
    async function* pages(): AsyncGenerator<Buffer[]> {
      let taken = 0;
      for await (const { rows } of (await reading).read(undefined, undefined)) {
        const documents = rows.flatMap(({ document }) => document ?? []);
        yield documents;
        taken += documents.reduce((sum, { length }) => sum + length, 0);
        if (taken > MAX_SAMPLE_BYTES) return;
      }
    }
    const isWhole = dataset.counted && dataset.bytes <= MAX_SAMPLE_BYTES;
    // A preview that has not reached a collection of an archive must not pass for the start of an empty one.
    return { method: isWhole ? "scan" : dataset.documents > 0 ? "first" : "sample", pages: pages() };
  }

  async cut(dataset: Dataset, ranges: number): Promise<boolean> {
    dataset.bounds = (await this.reader(dataset)).bounds(ranges);
    return true;
  }

  divider(dataset: Dataset): Divider | undefined {
    if (dataset.layout === "natural") return undefined;
    return async ({ after, to, parts, minDocuments }) => {
      const reader = await this.reader(dataset);
      const [from, end] = [positionIn(after).row, to === undefined ? reader.tally.rows : positionIn(to).row];
      return reader.bounds(Math.min(parts, Math.floor((end - from) / minDocuments)), from, end);
    };
  }

  contents(dataset: Dataset): Contents {
    const membership = (): Promise<(document: Buffer) => boolean> =>
      cached(this.memberships, nameOf(dataset), async () => {
        const { records, rows } = (await this.reader(dataset)).tally;
        return new IdRecords(this.store as ScanStore, records, rows).membership();
      });
    return new FileContents(dataset, {
      reader: () => this.reader(dataset),
      membership,
      openPages: this.openPages,
      located: this.located,
    });
  }

  locate({ document, reason }: Rejection): string {
    if (this.located.has(document)) return reason;
    for (const { documents, placeOf } of this.openPages) {
      const index = documents.indexOf(document);
      if (index >= 0) return `${placeOf(index)}: ${reason}`;
    }
    return reason;
  }

  /** A changed file fails the job, since no checkpoint is valid for it. */
  async replaced(dataset: Dataset): Promise<undefined> {
    const { file, metadata } = this.member(dataset);
    for (const one of [file, metadata]) if (one) await checkUnchanged(this.root, one);
  }

  async audit(dataset: Dataset): Promise<SourceAudit> {
    await this.replaced(dataset);
    return { documents: undefined, changedOptions: [], redefined: undefined };
  }

  private describe(member: Member): { dataset: Dataset; warnings: Warning[] } {
    const { database, collection, definition } = member;
    const { warnings, ...described } = this.target.describe?.(member) ?? {
      definition,
      layout: "indexed",
      warnings: [],
    };
    const dataset = { database, collection, ...described, documents: 0, bytes: 0, counted: false, bounds: [] };
    return { dataset, warnings };
  }

  private member(namespace: Namespace): Member {
    const member = this.members.get(nameOf(namespace));
    if (member) return member;
    throw new Problem("storage_error", "The job's list of files is gone. Cancel the job and send it again.");
  }

  private subject(file: DataFile): ScanSubject {
    return { root: this.root, job: this.job, file, store: this.store };
  }

  private fileScan(file: DataFile): FileScan {
    return new FileScan(this.subject(file), this.byFile.get(file.path) ?? [], this.target.kind === "cosmos-ru");
  }

  private async reader(namespace: Namespace): Promise<MemberReader> {
    const member = this.member(namespace);
    const { file } = member;
    if (!file) return new MemberReader(member, undefined, {});
    const scan = await cached(this.scans, file.path, async () => {
      const found = await (this.store
        ? this.store.get<ScanState>(`${keyOf(file)}/scan`)
        : this.fileScan(file).preview());
      if (found) return found;
      throw new Problem("storage_error", `The job's scan of ${file.path} is gone. Cancel the job and send it again.`);
    });
    return new MemberReader(member, this.subject(file), scan);
  }
}

function cached<T>(cache: Map<string, Promise<T>>, key: string, load: () => Promise<T>): Promise<T> {
  const value = cache.get(key) ?? load();
  cache.set(key, value);
  return value;
}

function noTimeSeries(series: Namespace): Failure {
  const message = `${nameOf(series)} is a time series, which a dump holds in MongoDB's packed form, and the target has none. Leave it out with source.exclude. To copy its measurements, restore it to a MongoDB server and copy from there.`;
  return { code: "target_mismatch", message };
}
