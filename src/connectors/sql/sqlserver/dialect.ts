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
  isNull: (expression) => `${expression} IS NULL`,
  limit: (count, skipped) =>
    skipped === undefined
      ? { top: `TOP (${count})`, tail: "" }
      : { top: "", tail: `OFFSET ${skipped} ROWS FETCH NEXT ${count} ROWS ONLY` },
  inMilliseconds: (expression) => `CAST(${expression} AS datetimeoffset(3))`,
  count: "COUNT_BIG",
};
