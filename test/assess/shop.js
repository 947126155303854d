// A shop whose profiler has recorded its queries.

export const SECRET = "c-secret";

/** Each is run this many times, by which its shape is found again. */
export const QUERIES = {
  history: [
    20,
    (orders) =>
      orders
        .find({ customerId: `${SECRET}7` })
        .sort({ createdAt: -1 })
        .toArray(),
  ],
  basket: [11, (orders) => orders.find({ customerId: `${SECRET}8` }).toArray()],
  ship: [3, (orders) => orders.updateOne({ _id: 5 }, { $set: { status: "sent" } })],
  byNumber: [2, (orders) => orders.find({ orderNo: 1005 }).toArray()],
};

export async function openShop(world, orders = 300) {
  const shop = world.fresh();
  const collection = shop.from.collection("orders");
  await collection.insertMany(
    Array.from({ length: orders }, (_, n) => ({
      _id: n,
      orderNo: 1000 + n,
      createdAt: new Date(n * 60_000),
      total: n * 7.31,
      day: Math.floor(n / 30),
      customerId: `${SECRET}${(n * 7) % 40}`,
      status: "new",
    })),
  );
  await collection.createIndexes([{ key: { customerId: 1 } }, { key: { orderNo: 1 }, unique: true }]);
  await shop.from.command({ profile: 2 });
  for (const [times, run] of Object.values(QUERIES)) for (let n = 0; n < times; n++) await run(collection);
  return { ...shop, source: { connection: "SOURCE", database: shop.name } };
}
