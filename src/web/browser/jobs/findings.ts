/** The lists of a job's rejected documents and of the differences that verification found. */
import type { Difference, Listing, Reject } from "../../../model/status.js";
import { request } from "../api.js";
import { type Child, h } from "../dom.js";
import { number } from "../format.js";
import { ActionRunner } from "../ui/action-runner.js";
import { Pager } from "../ui/pager.js";
import { button, card, name, table } from "../ui/widgets.js";
import { redraw } from "../view.js";
import { formatId } from "./ids.js";

type Kind = "rejects" | "differences";
type Finding = Reject | Difference;

const MAX_ID_LENGTH = 300;
const KINDS: Record<Difference["kind"], string> = {
  missing: "Missing from the target",
  extra: "Only on the target",
  different: "Different on the target",
};

export function listFindings(id: string, kind: Kind, next: string | null): Promise<Listing<Finding>> {
  return request("GET", ["migrations", id, kind], next === null ? {} : { query: { next } });
}

export class Findings {
  private readonly action = new ActionRunner();
  private readonly pager: Pager<Finding>;
  private listing: Listing<Finding> = { items: [], next: null };
  /** The job's count and digest when the list was loaded. */
  private loadedCount = 0;
  private loadedDigest = "";
  /** A search must cover every page, so from the first one on, all are loaded. */
  private loadsAll = false;

  constructor(
    private readonly id: string,
    private readonly kind: Kind,
  ) {
    this.pager = new Pager(kind, 10, (one) => `${one.namespace} ${formatId(one.id)} ${reasonOf(one)}`, {
      onSearch: () => this.search(),
    });
  }

  /**
   * Reloads the list if needed. One that only grows is loaded once, then on request or when the job stops, so that it
   * does not change while it is being read. One with a `digest` also loses entries, so it reloads when that changes.
   */
  update(count: number, live: boolean, digest = ""): void {
    const hasGrown = count !== this.loadedCount && (this.loadedCount === 0 || !live);
    if (hasGrown || digest !== this.loadedDigest) this.read(count, null, digest);
  }

  render(count: number): Child {
    if (count === 0) return null;
    const { next, items: all } = this.listing;
    const { items, search, footer } = this.pager.page(all);
    const rows = items.map((one, index) => {
      const id = formatId(one.id);
      const shown = id.length > MAX_ID_LENGTH ? `${id.slice(0, MAX_ID_LENGTH)}…` : id;
      return { key: String(index), cells: [name(one.namespace), h("code", {}, shown), reasonOf(one)] };
    });
    const disabled = this.action.busy;
    return card(
      this.kind === "rejects" ? "Rejects" : "Differences",
      [
        all.length < count && h("span.hint", {}, `${number(all.length)} of ${number(count)} listed`),
        next !== null && button({ label: "Load more", disabled }, () => this.read(this.loadedCount, next)),
        count !== this.loadedCount && button({ label: "Refresh", disabled }, () => this.read(count, null)),
        search,
      ],
      this.action.notice(),
      all.length > 0 && table("findings", { Collection: "lead", _id: "wide id", Why: "wide" }, rows),
      footer,
    );
  }

  private search(): void {
    this.loadsAll = true;
    if (this.listing.next !== null) this.read(this.loadedCount, this.listing.next);
  }

  private read(count: number, next: string | null, digest = this.loadedDigest): void {
    void this.action.run(`The ${this.kind} could not be read`, async () => {
      let after = next;
      do {
        const more = await listFindings(this.id, this.kind, after);
        this.listing = { items: [...(after === null ? [] : this.listing.items), ...more.items], next: more.next };
        after = more.next;
        redraw();
      } while (this.loadsAll && after !== null);
      this.loadedCount = count;
      this.loadedDigest = digest;
    });
  }
}

function reasonOf(one: Finding): string {
  return "kind" in one ? KINDS[one.kind] : one.reason;
}
