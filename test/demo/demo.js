// npm run demo: two real mongod servers, generated data, and one migration through the HTTP route.

import { setTimeout as sleep } from "node:timers/promises";
import { openDisplay } from "../../dist/cli/progress.js";
import { summarise } from "../../dist/cli/summary.js";
import { assertSameDocuments, fill, orders } from "../support/data.js";
import { startApp } from "../support/product.js";
import { startServer } from "../support/world.js";

const say = (text) => console.log(`\n== ${text}`);

say("Starting two MongoDB servers and filling one");
const [source, target] = await Promise.all([startServer(), startServer()]);
const shop = source.db("shop");
await fill(shop.collection("orders"), 200_000, orders());
await fill(shop.collection("customers"), 20_000, (n) => ({
  _id: n % 2 ? n : `legacy-${n}`,
  email: `c${n}@example.com`,
}));
await shop.collection("orders").createIndex({ customer: 1, placed: -1 });
await shop.collection("customers").createIndex({ email: 1 }, { unique: true });

const app = await startApp({ SOURCE: source.uri, TARGET: target.uri });
const job = { id: "shop", source: { connection: "SOURCE", database: "shop" }, target: { connection: "TARGET" } };
say(`POST ${app.url}/api/migrations\n${JSON.stringify(job)}\n`);
await app.start(job);

const display = await openDisplay();
let status = await app.get("migrations/shop");
for (; status.state === "running"; status = await app.get("migrations/shop")) {
  display.show(status);
  await sleep(250);
}
display.close();
say(`GET ${app.url}/api/migrations/shop`);
console.log(summarise(status, [], ".cosmoferry").join("\n"));

say("A second opinion, from reading both servers directly");
for (const name of ["orders", "customers"]) {
  await assertSameDocuments(shop.collection(name), target.db("shop").collection(name));
  const indexes = await target.db("shop").collection(name).indexes();
  console.log(`shop.${name}: the same bytes; indexes ${indexes.map((index) => index.name).join(", ")}`);
}

await app.stop();
await Promise.all([source.stop(), target.stop()]);
process.exitCode = status.state === "succeeded" ? 0 : 1;
