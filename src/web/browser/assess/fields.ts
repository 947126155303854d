/** The labelled inputs of the assessment's page. */
import { type Child, h, type Props, type Tag } from "../dom.js";
import { redraw } from "../view.js";

export function field(
  tag: string,
  label: string,
  { hint, ...props }: Props & { hint?: string },
  ...inner: Child[]
): Tag {
  const id = `assess-${label.toLowerCase().replace(/\W+/g, "-")}`;
  return h(
    "div.field",
    { key: id },
    h("label", { for: id }, label),
    h(tag, { ...props, id, "aria-describedby": hint && `${id}-hint` }, inner),
    hint && h("p.hint", { id: `${id}-hint` }, hint),
  );
}

export function options(all: readonly (readonly [value: string, label: string])[]): Child {
  return all.map(([value, label]) => h("option", { key: value, value }, label));
}

/** An `oninput` handler that passes on the input, and redraws the page. */
export function onInput(use: (input: HTMLInputElement) => void): (event: Event) => void {
  return ({ target }) => {
    use(target as HTMLInputElement);
    redraw();
  };
}
