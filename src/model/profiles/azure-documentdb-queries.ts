import {
  COMMON,
  Form,
  type QuerySupport,
  REMOVE_COMMAND,
  REPLACE_JAVASCRIPT,
  REPLACE_MAP_REDUCE,
  words,
} from "./query-support.js";

/** Version 8.0. `$search` is left unlisted: the service has a stage of that name, which need not take Atlas's syntax. */
export const AZURE_DOCUMENTDB_QUERIES: QuerySupport = {
  name: "Azure DocumentDB",
  sources: {
    features: "learn.microsoft.com/azure/documentdb/compatibility-query-language",
    sorts: "learn.microsoft.com/azure/documentdb/limitations",
    limits: "learn.microsoft.com/azure/documentdb/limitations",
  },
  supported: new Set([
    ...COMMON,
    ...words(`collMod renameCollection validate
      $bucket $bucketAuto $collStats $currentOp $densify $documents $fill $graphLookup $indexStats $setWindowFields
      $unionWith $jsonSchema $text $box $center $centerSphere $polygon $natural $rand $sampleRate
      $bitsAllClear $bitsAllSet $bitsAnyClear $bitsAnySet $bitAnd $bitNot $bitOr $bitXor
      $firstN $lastN $maxN $minN $sortArray $top $topN $bottom $bottomN $median $percentile
      $bsonSize $binarySize $dateAdd $dateDiff $dateSubtract $dateTrunc $getField $setField $replaceOne $replaceAll
      $tsIncrement $tsSecond $isNumber $covariancePop $covarianceSamp $denseRank $derivative $documentNumber
      $expMovingAvg $integral $linearFill $locf $rank $shift`),
    // The documentation lists these operators and commands with no exception for a form.
    Form.lookupLet,
    Form.lookupPipeline,
    Form.arrayComparison,
    Form.laterSort,
    Form.pipelineUpdate,
    Form.compoundModifySort,
    Form.openChangeStream,
    Form.hint,
  ]),
  unsupported: [
    { names: words("$where $function $accumulator"), fix: REPLACE_JAVASCRIPT },
    { names: ["mapReduce"], fix: REPLACE_MAP_REDUCE },
    { names: ["$meta", "$$SEARCH_META"], fix: "Leave out the score, or rank the results in the application." },
    { names: ["$$CLUSTER_TIME"], fix: "Use $$NOW." },
    { names: ["$$USER_ROLES"], fix: "Check the user's roles in the application." },
    { names: ["bulkWrite"], fix: "Use each collection's bulkWrite, and not the client's." },
    { names: ["$changeStreamSplitLargeEvent"], fix: "Remove the stage, and $project fewer fields." },
    { names: [Form.geoNearWithoutKey], fix: "Name the indexed field in key." },
    { names: [Form.hintedText], fix: "Remove the hint." },
    {
      names: words(`$listSampledQueries $listSearchIndexes $listSessions $listLocalSessions $planCacheStats
        $shardedDataDistribution cloneCollectionAsCapped compact convertToCapped dataSize dbHash filemd5`),
      fix: REMOVE_COMMAND,
    },
  ],
  sortsNeedIndex: false,
  indexFields: 32,
  writesNeedShardKey: false,
  wideTransactions: true,
  joinsShardedCollections: true,
  views: true,
  transactionSeconds: 30,
  requestSeconds: undefined,
};
