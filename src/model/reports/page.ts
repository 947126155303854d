/** The frame of a report: one file with its styles, which loads nothing and runs no script. */
import { type Content, html, render } from "./html.js";

export type Tone = "good" | "warn" | "bad" | "plain";

export interface Verdict {
  tone: Tone;
  headline: string;
  text: Content;
}

/** Every report has this near its start, by which the command knows a file that it may replace. */
export const REPORT_MARK = '<meta name="generator" content="Cosmoferry">';
export const REPORT_POLICY = "default-src 'none'; style-src 'unsafe-inline'; base-uri 'none'; form-action 'none'";

const STYLES = `
:root { --ink: #1b2330; --muted: #566173; --line: #d9dee6; --tone: #2f62d9; --tint: #eef3fd; color-scheme: light }
.good { --tone: #17733f; --tint: #eaf6ee }
.warn { --tone: #946000; --tint: #fdf4e0 }
.bad { --tone: #b92a25; --tint: #fcedec }
.grey { --tone: #6b7585; --tint: #f0f2f5 }
* { box-sizing: border-box; print-color-adjust: exact; -webkit-print-color-adjust: exact }
body { max-width: 60rem; margin: 0 auto; padding: 2rem 1.25rem; color: var(--ink); background: #fff;
  font: 15px/1.45 system-ui, "Segoe UI", sans-serif; overflow-wrap: break-word }
h1 { margin: 0 0 .4em; color: var(--tone); font-size: 1.65em; line-height: 1.2 }
h2 { margin: 1.7em 0 .6em; padding-bottom: .25em; border-bottom: 2px solid var(--ink); font-size: 1.2em }
h3 { margin: 1.3em 0 .4em; font-size: 1em }
h2, h3 { break-after: avoid }
p, ul { margin: .45em 0 }
ul { padding-left: 1.2em }
li { margin: .25em 0 }
code { font: .9em ui-monospace, Consolas, monospace; overflow-wrap: anywhere; white-space: pre-wrap }
small, .note, footer { color: var(--muted); font-size: .87em }
small { display: block; font-weight: 400 }
header { padding: 1.1em 1.4em; border-left: 6px solid var(--tone); border-radius: 4px; background: var(--tint) }
footer { margin-top: 2.5em; padding-top: .5em; border-top: 1px solid var(--line) }
.figures { display: grid; grid-template-columns: repeat(auto-fit, minmax(9em, 1fr)); gap: .6em; margin: 1em 0 }
.figures > div { padding: .6em .8em; border: 1px solid var(--line); border-radius: 4px }
dt { color: var(--muted); font-size: .87em }
dd { margin: 0 }
dd b { font-size: 1.35em }
:is(.good, .warn, .bad) > dd b { color: var(--tone) }
.scroll { overflow-x: auto }
table { width: 100%; border-collapse: collapse; font-size: .93em }
th, td { padding: .4em .6em; border-bottom: 1px solid var(--line); text-align: left; vertical-align: top }
th { color: var(--muted); font-weight: 600; vertical-align: bottom }
td { max-width: 26em }
td.wide { width: 42% }
:is(th, td):first-child { padding-left: 0 }
.right { text-align: right; font-variant-numeric: tabular-nums }
td.right { white-space: nowrap }
.badge { padding: .05em .5em; border-radius: 1em; color: var(--tone); background: var(--tint); font-weight: 600;
  white-space: nowrap }
.bar { display: grid; grid-template-columns: 26% 1fr 22%; gap: .8em; align-items: center; margin: .3em 0 }
.bar > * { min-width: 0 }
.track { display: flex; height: 1.1em; border-radius: 2px; background: #f0f2f5; overflow: hidden }
.track i { min-width: 2px; background: var(--tone) }
i.warn { --tone: #eaa921 }
i.grey { --tone: #9aa3b1 }
.legend i { display: inline-block; width: .8em; height: .8em; margin: 0 .35em 0 1em; background: var(--tone) }
.legend { text-align: center }
header, .figures, figure, tr, li { break-inside: avoid }
figure { margin: .5em 0 }
@page { margin: 16mm 14mm }
@media print { body { max-width: none; padding: 0; font-size: 9.5pt } .scroll { overflow: visible } }
`;

export function page(title: string, { tone, headline, text }: Verdict, body: Content, madeAt: string): string {
  const content = html`<header class="${tone}"><p class="note">${title}</p><h1>${headline}</h1>${text}</header>
<main>${body}</main>
<footer>Made by Cosmoferry at ${moment(madeAt)}.</footer>`;
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
${REPORT_MARK}
<meta http-equiv="content-security-policy" content="${REPORT_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${render(title)}</title>
<style>${STYLES}</style>
${render(content)}
</html>
`;
}

export function moment(iso: string): string {
  return `${iso.slice(0, 10)} ${iso.slice(11, 19)} UTC`;
}
