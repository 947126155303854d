// Which stages and operators exist, after the service's "supported features and syntax" pages.

import { notModelled, notSupported, ServiceError } from "../errors.js";
import { TYPE } from "../wire/bson.js";

const words = (text) => text.trim().split(/\s+/);

const UNSUPPORTED = new Set(
  words(`
    $bucket $bucketAuto $collStats $currentOp $graphLookup $indexStats $listLocalSessions $listSessions
    $jsonSchema $text $where $meta $function $accumulator $bitsAllSet $bitsAnySet $bitsAllClear $bitsAnyClear
    $center $centerSphere $box $polygon`),
);

// The pages for later API versions list nothing that the one for 4.2 lacks.
const LAST_LISTED_VERSION = 4.2;

const INTRODUCED = new Map(
  [
    [4.0, "$convert $toBool $toDate $toDecimal $toDouble $toInt $toLong $toObjectId $toString $trim $ltrim $rtrim"],
    [4.2, "$merge $replaceWith $set $unset $regexFind $regexFindAll $regexMatch $round $sin $cos $tan"],
    [4.4, "$bsonSize $binarySize $unionWith $isNumber $replaceOne $replaceAll $rand $sampleRate $toHashedIndexKey"],
    [5.0, "$setWindowFields $getField $setField $unsetField $dateAdd $dateSubtract $dateDiff $dateTrunc"],
    [6.0, "$densify $fill $documents $sortArray $top $topN $bottom $bottomN $firstN $lastN $maxN $minN"],
    [7.0, "$median $percentile $bitAnd $bitOr $bitXor $bitNot"],
  ].flatMap(([version, names]) => words(names).map((name) => [name, version])),
);

// These write without passing the stand-in's rules and charges.
const WRITING_STAGES = new Set(["$out", "$merge"]);

/** Throws if a filter, projection or pipeline uses something that the account lacks. */
export function checkOperators(value, options) {
  for (const [name, operand] of value?.entries() ?? []) {
    // In a filter, the document that $eq compares with is a value. In an expression, $eq takes an array.
    if (name === "$literal" || (name === "$eq" && operand.type === TYPE.object)) continue;
    if (name.startsWith("$")) checkOperator(name, operand, options);
    checkOperators(operand, options);
  }
}

function checkOperator(name, operand, options) {
  const isRu = options.flavor === "ru";
  const version = Number(options.apiVersion);
  const newest = isRu && !options.unlistedOperators ? Math.min(version, LAST_LISTED_VERSION) : version;
  if (INTRODUCED.get(name) > newest || (isRu && UNSUPPORTED.has(name))) throw notSupported(name);
  if (!isRu) return;
  if (name === "$lookup" && (operand.get("let") || operand.get("pipeline"))) throw notSupported("let");
  if (WRITING_STAGES.has(name)) throw notModelled(name);
}

/** Throws if any of these options is set and the account refuses them. The caller leaves them out otherwise. */
export function checkIgnorable(document, names, options) {
  const used = names.find((name) => document.get(name) !== undefined);
  if (used && options.unsupportedOptions === "refused") throw notSupported(used);
}

const STREAM_OPERATIONS = ["insert", "replace", "update"];
const STREAM_FIELDS = new Set(["_id", "fullDocument", "ns", "documentKey"]);

/** A change stream must ask for exactly what the service has: no deletes, and no operation type. */
export function checkChangeStream([stream, match, project]) {
  const operations = match?.read("$match")?.operationType?.$in;
  const fields = Object.entries(project?.read("$project") ?? {});
  if (!Array.isArray(operations) || operations.toSorted().join() !== STREAM_OPERATIONS.join()) {
    throw new ServiceError(
      2,
      "Change stream must be followed by a match on the insert, update and replace operations.",
    );
  }
  if (fields.length === 0 || !fields.every(([name, shown]) => shown && STREAM_FIELDS.has(name.split(".")[0]))) {
    throw new ServiceError(2, "Change stream must be followed by a project of _id, fullDocument, ns and documentKey.");
  }
  if (stream.get("$changeStream").read("fullDocument") !== "updateLookup") {
    throw new ServiceError(2, "Change stream requires the fullDocument option to be updateLookup.");
  }
}
