/** Builds HTML in which every string is escaped, so that users' text stays text. */

/** Markup that `html` has built. Nothing else is put into a page unescaped. */
class Markup {
  constructor(readonly text: string) {}
}

export type Content = Markup | string | false | null | undefined | readonly Content[];

/** Control characters, and those that would reorder the text around them. */
const UNPRINTABLE = /[^\P{Cc}\n\t]|\p{Bidi_Control}|\p{Cs}/gu;
/** A name, an id or a server's message can be megabytes long. */
const MAX_TEXT = 1200;

export function html(parts: TemplateStringsArray, ...values: Content[]): Markup {
  return new Markup(parts.map((part, at) => part + render(values[at])).join(""));
}

export function render(content: Content): string {
  if (!content) return "";
  if (content instanceof Markup) return content.text;
  if (typeof content !== "string") return content.map(render).join("");
  return shortened(content, MAX_TEXT)
    .replace(UNPRINTABLE, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`)
    .replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

export function shortened(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length).replace(/\p{Cs}$/u, "")}…` : text;
}
