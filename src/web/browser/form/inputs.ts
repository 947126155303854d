/** Labelled inputs, each bound to one field of a draft. */
import { type Child, h, type Props, type Tag } from "../dom.js";
import { redraw } from "../view.js";
import type { Draft, Field } from "./draft.js";

type Extras = Props & { hint?: Child };
export type Option = [value: string, label: string, explanation?: string];

export class Inputs {
  /** The fields that the last error named, until they are edited. */
  readonly invalid = new Set<string>();
  private readonly filled = new Set<Field>();

  constructor(
    readonly draft: Draft,
    private readonly changed: (field: Field | "collections" | "ownQueries") => void,
  ) {}

  /** Stays true when the value is deleted, so that a section which opened for it does not close while it is edited. */
  hasBeenFilled(field: Field): boolean {
    if (this.draft[field]) this.filled.add(field);
    return this.filled.has(field);
  }

  text(field: Field, label: string, extras: Extras = {}): Tag {
    return this.labelled("input", field, label, { autocomplete: "off", spellcheck: "false", ...extras });
  }

  integer(field: Field, label: string, extras: Extras = {}): Tag {
    return this.text(field, label, { inputmode: "numeric", ...extras });
  }

  code(field: Field, label: string, extras: Extras = {}): Tag {
    return this.labelled("textarea", field, label, { spellcheck: "false", ...extras });
  }

  select(field: Field, label: string, options: readonly Option[], extras: Extras = {}): Tag {
    const items = options.map(([value, text]) => h("option", { key: value, value }, text));
    return this.labelled("select", field, label, extras, items);
  }

  choice(field: Field, label: string, options: readonly Option[], chosen = this.draft[field]): Tag {
    const items = options.map(([value, text, explanation]) => {
      const radio = { type: "radio", name: field, checked: chosen === value };
      const input = h("input", { ...radio, oninput: () => this.set(field, value) });
      return h("label.option", { key: value }, input, h("span", {}, text, h("small", {}, explanation)));
    });
    return h("fieldset", { key: field }, h("legend", {}, label), h("div.options", {}, items));
  }

  private labelled(tag: string, field: Field, label: string, { hint, ...props }: Extras, children?: Child): Tag {
    const [id, hintId] = [`field-${encodeURIComponent(field)}`, `hint-${encodeURIComponent(field)}`];
    const oninput = ({ target }: Event): void => this.set(field, (target as HTMLInputElement).value);
    return h(
      "div.field",
      { key: field },
      h("label", { for: id }, label),
      h(
        tag,
        {
          ...props,
          id,
          "aria-describedby": hint && hintId,
          "aria-invalid": this.invalid.has(field) && "true",
          value: this.draft[field] ?? "",
          oninput,
        },
        children,
      ),
      hint && h("p.hint", { id: hintId }, hint),
    );
  }

  set<Name extends Field | "collections" | "ownQueries">(field: Name, value: Draft[Name]): void {
    this.draft[field] = value;
    this.invalid.delete(field);
    this.changed(field);
    redraw();
  }
}
