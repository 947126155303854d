/** Which queries a service runs, as data. What its documentation does not mention is in neither list. */

/** An operator, a stage, a command, or a form of one. */
export interface Unsupported {
  names: readonly string[];
  fix: string;
}

export interface QuerySupport {
  name: string;
  /** The pages that the entries come from. */
  sources: { features: string; sorts: string; limits: string };
  supported: ReadonlySet<string>;
  unsupported: readonly Unsupported[];
  /** A sort fails unless an index has exactly its fields. */
  sortsNeedIndex: boolean;
  /** The most fields of a compound index. */
  indexFields: number;
  /** An update or delete in a sharded collection fails unless its filter has the shard key. */
  writesNeedShardKey: boolean;
  /** A transaction may span collections, and use sharded ones. */
  wideTransactions: boolean;
  joinsShardedCollections: boolean;
  views: boolean;
  transactionSeconds: number;
  requestSeconds: number | undefined;
}

/** Forms of an operator or command that a service may treat differently from its plain use. */
export const Form = {
  lookupLet: "$lookup with let",
  lookupPipeline: "$lookup with a pipeline",
  arrayComparison: "a comparison with an array literal",
  laterSort: "a $sort after a stage other than $match",
  pipelineUpdate: "an update with a pipeline",
  compoundModifySort: "findAndModify with a sort on several fields",
  openChangeStream: "a change stream without updateLookup, $match and $project",
  geoNearWithoutKey: "$geoNear without key",
  hintedText: "$text with a hint",
  hint: "a hint",
  collation: "a collation",
  tailable: "a tailable cursor",
  indexBounds: "the index bounds min and max",
} as const;

export const words = (text: string): string[] => text.trim().split(/\s+/);

/** What the documentation of both services lists as supported. */
export const COMMON = words(`
  find insert update delete findAndModify aggregate count distinct create createIndexes drop dropDatabase dropIndexes
  reIndex
  $addFields $changeStream $count $facet $geoNear $group $limit $lookup $match $merge $out $project $redact
  $replaceRoot $replaceWith $sample $set $skip $sort $sortByCount $unset $unwind
  $eq $ne $gt $gte $lt $lte $in $nin $cmp $and $or $not $nor $exists $type $expr $mod $regex $all $elemMatch $size
  $geoWithin $geoIntersects $near $nearSphere $geometry $minDistance $maxDistance
  $inc $mul $rename $setOnInsert $min $max $currentDate $addToSet $pop $pull $pullAll $push $bit
  $convert $toBool $toDate $toDecimal $toDouble $toInt $toLong $toObjectId $toString
  $setEquals $setIntersection $setUnion $setDifference $setIsSubset $anyElementTrue $allElementsTrue
  $abs $add $ceil $divide $exp $floor $ln $log $log10 $multiply $pow $round $sqrt $subtract $trunc
  $acos $acosh $asin $asinh $atan $atan2 $atanh $cos $cosh $sin $sinh $tan $tanh $degreesToRadians $radiansToDegrees
  $concat $indexOfBytes $indexOfCP $ltrim $rtrim $trim $split $strLenBytes $strLenCP $strcasecmp $substr $substrBytes
  $substrCP $toLower $toUpper $regexFind $regexFindAll $regexMatch
  $arrayElemAt $arrayToObject $concatArrays $filter $indexOfArray $isArray $objectToArray $range $reverseArray $reduce
  $slice $zip $map $let $literal $cond $ifNull $switch $mergeObjects
  $dayOfYear $dayOfMonth $dayOfWeek $year $month $week $hour $minute $second $millisecond $isoDayOfWeek $isoWeek
  $isoWeekYear $dateToString $dateFromString $dateFromParts $dateToParts
  $sum $avg $first $last $stdDevPop $stdDevSamp $$NOW`);

export const REPLACE_JAVASCRIPT = "Write the JavaScript as query operators, or as $expr with aggregation operators.";
export const REPLACE_MAP_REDUCE = "Write it as an aggregation pipeline.";
export const REMOVE_COMMAND = "Remove the call from the application, and manage and monitor the service through Azure.";
