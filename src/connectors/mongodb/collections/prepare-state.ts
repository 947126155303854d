/** The state that `prepare` saves for a collection, and that later checks compare the target with. */
import * as z from "zod";
import { defineState } from "../../../model/contracts/step.js";

export const prepareState = defineState({
  /** The collection has been created or emptied, which must not be repeated. */
  ready: z.boolean(),
  /** Not recorded on Cosmos DB. */
  uuid: z.string(),
  /** The collection's options, from `Raw.toText`. Not recorded on Cosmos DB, or by older releases. */
  options: z.string(),
  /** It is a view that the target refused, which has been reported. */
  leftOut: z.boolean(),
});
