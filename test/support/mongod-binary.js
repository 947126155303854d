// Finds the mongod binary, or downloads it.

import { join } from "node:path";
import { environmentOf, installFromConda } from "./conda.js";
import { cacheFolder, inFolders } from "./paths.js";
import { tryProgram } from "./programs.js";

let found;

/** The demo needs nothing but mongod, so without an installer it is downloaded from MongoDB itself. */
export function findMongod() {
  found ??= Promise.resolve().then(() => tryProgram("mongod") ?? fromMongoDb());
  return found;
}

/** The mongod of a release series such as "6.0", from conda-forge. */
export function mongodOfVersion(version) {
  const packages = [`mongodb=${version}`];
  installFromConda(packages);
  const path = inFolders("mongod", [join(environmentOf(packages), "bin")]);
  if (!path) throw new Error(`MongoDB ${version} was not found. Install micromamba, with which the tests fetch it.`);
  return path;
}

async function fromMongoDb() {
  const { MongoBinary } = await import("mongodb-memory-server-core");
  return MongoBinary.getPath({ downloadDir: cacheFolder() }).catch((cause) => {
    const fix = "Try again, install micromamba, put mongod on PATH, or set MONGOD to its path.";
    throw new Error(`Could not download mongod (${cause.message}). ${fix}`, { cause });
  });
}
