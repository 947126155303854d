/** The sections, tables, lists and charts of a report. Each list is bounded, and says what it leaves out. */
import { number } from "../replies/wording.js";
import { type Content, html, render, shortened } from "./html.js";
import type { Tone } from "./page.js";

export const MAX_ROWS = 50;
const MAX_CODE = 300;

/** Nothing if there is no content. */
export function section(title: string, ...content: Content[]): Content {
  return render(content) !== "" && html`<section><h2>${title}</h2>${content}</section>\n`;
}

export function subsection(title: Content, ...content: Content[]): Content {
  return render(content) !== "" && html`<h3>${title}</h3>${content}\n`;
}

export const paragraph = (...text: Content[]): Content => html`<p>${text}</p>`;
export const note = (...text: Content[]): Content => html`<p class="note">${text}</p>`;
export const small = (text: Content): Content => text && html`<small>${text}</small>`;
export const code = (text: string): Content => html`<code>${shortened(text, MAX_CODE)}</code>`;
export const badge = (tone: Tone | "grey", label: string): Content => html`<span class="badge ${tone}">${label}</span>`;

export interface Figure {
  label: string;
  value: string;
  detail?: string | false;
  tone?: Tone | false;
}

export function figures(...all: (Figure | false | null | undefined)[]): Content {
  const figure = ({ label, value, detail, tone }: Figure): Content =>
    html`<div class="${tone}"><dt>${label}</dt><dd><b>${value}</b>${small(detail)}</dd></div>`;
  return html`<dl class="figures">${all.map((one) => one && figure(one))}</dl>`;
}

export function list(items: readonly Content[]): Content {
  const shown = items.slice(0, MAX_ROWS).map((item) => html`<li>${item}</li>`);
  return items.length > 0 && [html`<ul>${shown}</ul>`, leftOut(shown.length, items.length)];
}

export function messages(notes: readonly { message: string }[]): Content {
  return list(notes.map(({ message }) => message));
}

export type Column<Row> = [title: string, cell: (row: Row) => Content, layout?: "right" | "wide"];

/** Shows the first rows, so put those that matter first. `total` is given if `rows` are not all that there are. */
export function table<Row>(rows: readonly Row[], columns: readonly Column<Row>[], total = rows.length): Content {
  const shown = rows.slice(0, MAX_ROWS);
  const titles = columns.map(([title, , layout]) => html`<th scope="col" class="${layout}">${title}</th>`);
  const body = shown.map(
    (row) => html`<tr>${columns.map(([, cell, layout]) => html`<td class="${layout}">${cell(row)}</td>`)}</tr>\n`,
  );
  const whole = html`<div class="scroll"><table><thead><tr>${titles}</tr></thead><tbody>${body}</tbody></table></div>`;
  return shown.length > 0 && [whole, leftOut(shown.length, total)];
}

export function leftOut(shown: number, total: number): Content {
  return total > shown && note(`These are ${number(shown)} of ${number(total)}.`);
}

export interface Bar {
  label: Content;
  /** Where it begins, in the unit of its parts. */
  from?: number;
  parts: [value: number, tone: Tone | "grey"][];
  /** The value in words, so that the chart can be read without its colours. */
  text: Content;
}

/** Horizontal bars on one scale, which ends with the longest. */
export function bars(all: readonly Bar[], legend: readonly [Tone | "grey", string][] = []): Content {
  const end = Math.max(0, ...all.map(({ from = 0, parts }) => parts.reduce((sum, [value]) => sum + value, from)));
  const share = (value: number): string => `${((value * 100) / (end || 1)).toFixed(2)}%`;
  const rows = all.map(({ label, from = 0, parts, text }) => {
    const filled = parts.map(
      ([value, tone]) => value > 0 && html`<i class="${tone}" style="width:${share(value)}"></i>`,
    );
    const gap = from > 0 && html`<span style="width:${share(from)}"></span>`;
    return html`<div class="bar"><span>${label}</span><span class="track">${gap}${filled}</span><span>${text}</span></div>\n`;
  });
  const keys = legend.map(([tone, label]) => html`<i class="${tone}"></i>${label}`);
  return all.length > 0 && html`<figure>${rows}${keys.length > 0 && html`<p class="legend note">${keys}</p>`}</figure>`;
}
