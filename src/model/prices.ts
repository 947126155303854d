/** The prices behind every estimate. They are dated data, and a request may replace any of them. */
import * as z from "zod";

const usd = z.number().min(0);

export const DOCUMENTDB_TIERS = ["M30", "M40", "M50", "M60", "M80", "M200"] as const;

export const Prices = z.strictObject({
  asOf: z.string().max(100).describe("When they were current."),
  source: z.string().max(500),
  provisioned100RuHour: usd,
  autoscale100RuHour: usd,
  serverlessMillionRu: usd,
  storageGbMonth: usd,
  documentdbTierMonth: z.partialRecord(z.enum(DOCUMENTDB_TIERS), usd).describe("For one shard, by tier."),
  documentdbGibMonth: usd.nullable().describe("For its disk; null if the tier's price includes that, or is unknown."),
});
export type Prices = z.infer<typeof Prices>;

export const LIST_PRICES: Prices = {
  asOf: "2025",
  source: "US list prices for one region, from Microsoft's documentation of Cosmos DB",
  provisioned100RuHour: 0.008,
  autoscale100RuHour: 0.012,
  serverlessMillionRu: 0.25,
  storageGbMonth: 0.25,
  // Its documentation gives no prices.
  documentdbTierMonth: {},
  documentdbGibMonth: null,
};

export function pricesWith(own: Partial<Prices> | undefined): Prices {
  if (!own || Object.keys(own).length === 0) return LIST_PRICES;
  const source = `your prices, and for any that they leave out, the US list prices of ${LIST_PRICES.asOf}`;
  return { ...LIST_PRICES, asOf: "an unstated date", source, ...own };
}
