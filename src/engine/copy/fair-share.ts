/** Divides a rate among lanes by max-min fairness: what one does not use goes to the others, in equal parts. */
import { sum } from "../../model/sum.js";

/** Lanes that use less than they could have may speed up by this factor before they have to ask for more. */
const HEADROOM = 1.5;

/**
 * The fraction of `total` for some lanes, given what each of them and each of the others uses. A lane that the rate holds
 * back has an infinite demand.
 */
export function fairShare(total: number, own: readonly number[], others: readonly number[]): number {
  const even = own.length / (own.length + others.length);
  if (!(Number.isFinite(total) && total > 0)) return even;
  if (own.includes(Number.POSITIVE_INFINITY)) {
    const level = levelOf(total, [...own, ...others]);
    return sum(own, (demand) => Math.min(demand, level)) / total;
  }
  const available = own.length * levelOf(total, [...own.map(() => Number.POSITIVE_INFINITY), ...others]);
  return Math.max(even, Math.min(HEADROOM * sum(own), available) / total);
}

/** The most that any lane gets. At least one demand must be infinite. */
function levelOf(total: number, demands: readonly number[]): number {
  let [left, lanes] = [total, demands.length];
  for (const demand of demands.filter(Number.isFinite).sort((a, b) => a - b)) {
    if (demand >= left / lanes) break;
    [left, lanes] = [left - demand, lanes - 1];
  }
  return left / lanes;
}

/** Measures the rate at which a total grows, over the last second or so. */
export class RateMeter {
  private readonly samples: { at: number; total: number }[] = [];

  /** Returns `undefined` during the first second. */
  rate(total: number, now = Date.now()): number | undefined {
    const { samples } = this;
    const isOld = (index: number): boolean => now - (samples[index]?.at ?? now) >= 900;
    samples.push({ at: now, total });
    while (isOld(1)) samples.shift();
    const [first] = samples;
    return first && isOld(0) ? ((total - first.total) * 1000) / (now - first.at) : undefined;
  }
}
