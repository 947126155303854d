import type { Dialect } from "../dialect.js";
import { findTable, restrictions, tableNames } from "./catalog.js";
import { diagnose } from "./errors.js";
import { quote } from "./quoting.js";
import { connect } from "./session.js";
import { watermarkSupport } from "./transactions.js";

export const dialect: Dialect = {
  ...watermarkSupport,
  connect,
  findTable,
  tableNames,
  restrictions,
  enforcesRestrictions: true,
  diagnose,
  quote,
  isNull: (expression) => `${expression} IS NULL`,
  limit: (count, skipped = 0) => ({ top: "", tail: `LIMIT ${count} OFFSET ${skipped}` }),
  inMilliseconds: (expression) => `date_trunc('milliseconds', ${expression})`,
  count: "COUNT",
};
