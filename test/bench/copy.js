// The main benchmark: 1 KB documents against every other tool, and how time and memory scale with their number.

import { fill } from "../support/data.js";
import { compareTools, requireSpeedup, seconds, withServers } from "./compare.js";
import { reportTarget, summary } from "./measure.js";
import { spark } from "./spark.js";
import { barePipe, COLLECTION, cosmoferry, DATABASE, dsync, dumpAndRestore } from "./tools.js";

export async function benchCopy({ documents, rounds, withSpark }) {
  const [plain, verified] = [cosmoferry("none"), cosmoferry("full")];
  const mongoTools = dumpAndRestore();
  const minSpeedups = new Map([
    [barePipe(), 1],
    [dsync(), 1.2],
    [mongoTools, 2.3],
    [await spark(withSpark), 6],
  ]);
  const runs = await compareOnOrders(documents, [plain, verified, ...minSpeedups.keys()], rounds);
  for (const [peer, times] of minSpeedups) requireSpeedup(runs, plain, peer, times);
  requireSpeedup(runs, verified, mongoTools, 1.7);
  const added = percentMore(seconds(runs.get(verified)), seconds(runs.get(plain)));
  reportTarget(`full verification adds ${added.toFixed(0)}% (at most 60)`, added <= 60);

  const ten = seconds((await compareOnOrders(10, [verified], rounds)).get(verified));
  reportTarget(`${ten.toFixed(1)} s for ten documents (under 4)`, ten < 4);
}

export async function benchScale({ documents, rounds }) {
  const plain = cosmoferry("none");
  const [few, many] = [
    (await compareOnOrders(Math.round(documents * 0.3), [plain], rounds)).get(plain),
    (await compareOnOrders(documents * 3, [plain], rounds)).get(plain),
  ];
  const longer = seconds(many) / seconds(few);
  reportTarget(`ten times the documents take ${longer.toFixed(1)} times as long (at most 11)`, longer <= 11);
  const [smallPeak, largePeak] = [few, many].map((results) => summary(results)["peak MB"]);
  const grown = percentMore(largePeak, smallPeak);
  reportTarget(`and ${grown.toFixed(0)}% more memory (at most 25)`, grown <= 25);
  reportTarget(`${largePeak} MB for all processes (under 300)`, largePeak < 300);
}

function compareOnOrders(documents, tools, rounds) {
  return withServers(async (servers) => {
    await fill(servers.source.db(DATABASE).collection(COLLECTION), documents);
    return compareTools(servers, tools, rounds);
  });
}

function percentMore(larger, smaller) {
  return 100 * (larger / smaller - 1);
}
