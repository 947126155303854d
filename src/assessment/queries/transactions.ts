/** Holds the operations of open transactions, since a shape's verdict depends on all the collections of its own. */
import type { Shape, Totals } from "../../model/workload.js";
import type { Doc } from "./json.js";
import { noTotals, ShapeTotals, widen } from "./totals.js";

/** Beyond this many operations, the oldest transaction is counted as it stands. Its end may not have been logged. */
const MAX_HELD = 2_000;

interface Open {
  shapes: ShapeTotals;
  held: number;
  collections: Set<string>;
  started: boolean;
  span: Totals;
}

export class Transactions {
  private readonly open = new Map<string, Open>();
  private held = 0;

  constructor(private readonly count: (shape: Shape, totals: Totals) => void) {}

  add(command: Doc, shape: Shape, totals: Totals): void {
    const id = idOf(command);
    const open = this.open.get(id) ?? {
      shapes: new ShapeTotals(),
      held: 0,
      collections: new Set(),
      started: false,
      span: noTotals(),
    };
    this.open.set(id, open);
    open.shapes.add(shape, totals);
    for (const namespace of [shape.namespace, ...shape.joins]) open.collections.add(namespace);
    open.started ||= command.startTransaction === true;
    const { lastSeen, slowestMs } = totals;
    widen(open.span, { firstSeen: lastSeen && lastSeen - slowestMs, lastSeen });
    this.held += open.shapes.size - open.held;
    open.held = open.shapes.size;
    if (this.held > MAX_HELD) this.close(this.open.keys().next().value as string, false);
  }

  /** Takes a commit or an abort. */
  end(command: Doc, time: number | null): void {
    const id = idOf(command);
    const open = this.open.get(id);
    if (open) widen(open.span, { firstSeen: null, lastSeen: time });
    this.close(id, true);
  }

  closeAll(): void {
    for (const id of this.open.keys()) this.close(id, false);
  }

  private close(id: string, ended: boolean): void {
    const open = this.open.get(id);
    if (!open) return;
    this.open.delete(id);
    this.held -= open.held;
    const transaction = { collections: [...open.collections].sort(), whole: open.started && ended };
    const longestTransactionMs = (open.span.lastSeen ?? 0) - (open.span.firstSeen ?? 0);
    for (const [shape, totals] of open.shapes.list()) {
      this.count({ ...shape, transaction }, { ...totals, longestTransactionMs });
    }
  }
}

const idOf = ({ lsid, txnNumber }: Doc): string => JSON.stringify([(lsid as Doc | undefined)?.id, txnNumber]);
