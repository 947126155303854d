// Stores index specifications that `createIndexes` refuses today, as a server that was upgraded from 3.2 still has them.

import assert from "node:assert/strict";

/** Works on MongoDB 4.2. On 5.0 it can store only unknown options. */
export async function storeLegacyIndex({ s: { db }, collectionName }, index) {
  const admin = db.admin();
  if ((await admin.command({ isMaster: 1 })).maxWireVersion === 8) {
    const o = { createIndexes: collectionName, v: 1, ...index };
    const ui = (await db.listCollections({ name: collectionName }).next()).info.uuid;
    assert.equal((await admin.command({ applyOps: [{ op: "c", ns: `${db.databaseName}.$cmd`, ui, o }] })).applied, 1);
    return;
  }
  const skipValidation = (mode) => admin.command({ configureFailPoint: "skipIndexCreateFieldNameValidation", mode });
  await skipValidation("alwaysOn");
  await db.command({ createIndexes: collectionName, indexes: [index] });
  await skipValidation("off");
}
