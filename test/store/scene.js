// The servers' contents that the stored jobs in format-*.json describe. Changing these would void those files.

import { fill } from "../support/data.js";

export const DATABASE = "stored";
export const COUNT = 400;
export const isRejected = (n) => n % 50 === 3;
export const documentOf = (n) => ({ _id: n % 2 ? n : `s${n}`, n, fit: !isRejected(n) });

export async function setScene({ source, target }) {
  const [from, to] = [source.db(DATABASE), target.db(DATABASE)];
  await fill(from.collection("c"), COUNT, documentOf);
  await from.collection("c").createIndex({ n: 1 });
  await to.createCollection("c", { validator: { fit: true } });
  return { from, to };
}
