// MongoDB's own tools, such as mongoexport and mongodump.

import { join } from "node:path";
import { environmentOf, installFromConda } from "./conda.js";
import { inFolders, onPath } from "./paths.js";

const MONGO_TOOLS = ["mongo-tools=100"];

/** From PATH, or else installed from conda-forge. `undefined` if neither has it. */
export function findMongoTool(name) {
  if (!onPath(name)) installFromConda(MONGO_TOOLS);
  return onPath(name) ?? inFolders(name, [join(environmentOf(MONGO_TOOLS), "bin")]);
}

export function mongoTool(name) {
  const path = findMongoTool(name);
  if (!path)
    throw new Error(`${name} is missing. Put it on PATH, or install micromamba, with which the tests fetch it`);
  return path;
}
