/**
 * The templates `target.id`, `target.key` and `target.value`: text with `{column}` in it. `{{` and `}}` are literal
 * braces.
 */
import { MissingColumn, type RowConverter, type Text, UnfitRow } from "./contracts/feed.js";
import { Refusal } from "./errors.js";
import { suggestion } from "./nearest.js";

type Field = "target.id" | "target.key" | "target.value";

/** Literals and column names alternate, starting and ending with a literal. */
interface Template {
  literals: string[];
  columns: string[];
}

/** Returns an error message if the text is not a valid template. */
export function parseTemplate(text: string): Template | string {
  const template: Template = { literals: [""], columns: [] };
  for (const [token, column] of text.matchAll(/\{\{|\}\}|\{([^{}]+)\}|[^{}]+|./gs)) {
    if (token === "{" || token === "}") {
      return `has a lone ${token}. Write a column as {name}, and a brace itself twice`;
    }
    if (column === undefined) {
      template.literals[template.columns.length] += /^[{}]/.test(token) ? token.slice(1) : token;
    } else {
      template.columns.push(column);
      template.literals.push("");
    }
  }
  return template.columns.length > 0 ? template : 'names no column. Write it like "customer:{CustomerID}"';
}

export function templateOf(text: string, field: Field): Template {
  const template = parseTemplate(text);
  if (typeof template === "string") throw new Refusal("invalid_job", `${field} ${template}.`);
  return template;
}

/** Returns a function that fills the template from a row. Binary values go in as hexadecimal. */
export function compileTemplate<Row>(text: string, field: Field, reading: RowConverter<Row>): (row: Row) => string {
  const { literals, columns } = templateOf(text, field);
  const values = columns.map((column) => columnText(column, field, reading));
  const unfit = (column: string): UnfitRow => {
    const message = `"${column}" is NULL or missing, and ${field} needs it`;
    return field === "target.value" ? new UnfitRow(message) : new MissingColumn(message, column, field);
  };
  return (row) => {
    let filled = literals[0] as string;
    for (let index = 0; index < values.length; index++) {
      const value = values[index]?.(row) ?? null;
      if (value === null) throw unfit(columns[index] as string);
      filled += (typeof value === "string" ? value : value.toString("hex")) + literals[index + 1];
    }
    return filled;
  };
}

/** Returns a function that reads one column as text. Refuses a column that the source is known not to have. */
export function columnText<Row>(column: string, field: Field, reading: RowConverter<Row>): (row: Row) => Text | null {
  const { columns } = reading;
  if (columns && !columns.includes(column)) {
    const message = `${field} names the column "${column}", which the source does not return.${suggestion(column, columns)}`;
    throw new Refusal("unknown_column", message);
  }
  return reading.text(column);
}
