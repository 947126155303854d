/** Pagination and search for a long list, so that the DOM stays small for any size of job. */
import { type Child, h } from "../dom.js";
import { number } from "../format.js";
import { redraw } from "../view.js";
import { iconButton } from "./widgets.js";

interface Page<T> {
  items: T[];
  /** A list that fits on one page has no `footer`, and by default no `search`. */
  search: Child;
  footer: Child;
}

export class Pager<T> {
  private pageIndex = 0;
  private query = "";

  constructor(
    private readonly noun: string,
    private readonly size: number,
    private readonly textOf: (item: T) => string,
    private readonly options: { alwaysSearchable?: boolean; onSearch?: () => void } = {},
  ) {}

  page(all: readonly T[], predicate: (item: T) => boolean = () => true): Page<T> {
    const query = this.query.trim().toLowerCase();
    const found = all.filter((item) => predicate(item) && (!query || this.textOf(item).toLowerCase().includes(query)));
    const last = Math.max(0, Math.ceil(found.length / this.size) - 1);
    this.pageIndex = Math.min(this.pageIndex, last);
    const from = this.pageIndex * this.size;
    const items = found.slice(from, from + this.size);
    const fits = all.length <= this.size && !this.query;
    if (fits && !this.options.alwaysSearchable) return { items, search: null, footer: null };

    const show = (pageIndex: number): void => {
      this.pageIndex = pageIndex;
      redraw();
    };
    const oninput = ({ target }: Event): void => {
      this.query = (target as HTMLInputElement).value;
      this.options.onSearch?.();
      show(0);
    };
    const label = `Search ${this.noun}`;
    const position = `${number(from + 1)}–${number(from + items.length)} of ${number(found.length)}`;
    return {
      items,
      search: h("input.search", {
        type: "search",
        placeholder: label,
        "aria-label": label,
        value: this.query,
        oninput,
        // Inside a form, Enter would submit it.
        onkeydown: (event: KeyboardEvent) => {
          if (event.key === "Enter") event.preventDefault();
        },
      }),
      footer:
        !fits &&
        h(
          "div.pager",
          {},
          h("span", {}, found.length > 0 ? position : `No ${this.noun} match.`),
          iconButton("left", `Previous ${this.noun}`, this.pageIndex > 0 ? () => show(this.pageIndex - 1) : undefined),
          iconButton("right", `Next ${this.noun}`, this.pageIndex < last ? () => show(this.pageIndex + 1) : undefined),
        ),
    };
  }
}
