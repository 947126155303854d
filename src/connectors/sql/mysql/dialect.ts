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
  diagnose,
  quote,
  // IS NULL also matches the zero date in a column that allows no NULL.
  isNull: (expression) => `${expression} <=> NULL`,
  limit: (count, skipped = 0) => ({ top: "", tail: `LIMIT ${count} OFFSET ${skipped}` }),
  inMilliseconds: (expression) => `CAST(${expression} AS DATETIME(3))`,
  count: "COUNT",
};
