/** The form's fields for a MongoDB source: a database, its collections and their queries. */
import type { CollectionEntry, DatabaseEntry } from "../../../model/inventory.js";
import { type Child, h } from "../dom.js";
import { counted, number } from "../format.js";
import { Pager } from "../ui/pager.js";
import { name } from "../ui/widgets.js";
import { collectionQueries } from "./collection-queries.js";
import type { Inputs, Option } from "./inputs.js";
import { Lookup } from "./lookup.js";

export class MongoSource {
  private readonly databases: Lookup<DatabaseEntry>;
  private collections = new Lookup<CollectionEntry>();
  private pager = newPager();
  /** The database that `collections` is of. */
  private opened: string | undefined;

  constructor(private readonly connection: string) {
    this.databases = new Lookup(["connections", connection, "databases"]);
  }

  retry(): void {
    this.databases.retry();
    this.collections.retry();
  }

  /** Only a listed database is looked up. A typed name would send a request at every keystroke. */
  private open(database: string): void {
    const listed = this.databases.items?.some((one) => one.name === database) ? database : undefined;
    if (listed === this.opened) return;
    this.opened = listed;
    this.pager = newPager();
    this.collections = new Lookup(
      listed ? ["connections", this.connection, "databases", listed, "collections"] : undefined,
    );
  }

  render(inputs: Inputs): Child {
    const { database } = inputs.draft;
    this.open(database);
    const { items, failure } = this.databases;
    // A database that was typed or restored is shown even if it is not listed, since the job would copy it.
    const names = new Set([...(items ?? []).map((one) => one.name), ...(database ? [database] : [])]);
    const all: Option = ["", items ? `Every database (${items.length})` : "Loading…"];
    return [
      failure
        ? inputs.text("database", "Database", {
            hint: h("span.bad", {}, `The databases could not be listed. ${failure} Trying again.`),
          })
        : inputs.select("database", "Database", [all, ...[...names].map((one): Option => [one, one])]),
      this.picker(inputs),
      inputs.code("filter", "Filter", {
        rows: 2,
        placeholder: '{ "status": "open" }',
        hint: "Optional, in Extended JSON. It applies to each collection.",
      }),
      inputs.code("pipeline", "Pipeline", {
        rows: 2,
        placeholder: '[{ "$unset": "email" }]',
        hint: "Optional. Its results are copied, for each collection.",
      }),
      collectionQueries(inputs, this.collections.items?.map((one) => one.name) ?? []),
    ];
  }

  private picker(inputs: Inputs): Child {
    const chosen = inputs.draft.collections;
    const { items: all, failure } = this.collections;
    if (!all) return h("p.hint", { class: failure && "bad" }, failure ?? "Listing the collections…");
    if (all.length === 0) return null;
    const { items, search, footer } = this.pager.page(all);
    const boxes = items.map(({ name: collection, type }) => {
      const checked = chosen.includes(collection);
      const oninput = (): void =>
        inputs.set("collections", checked ? chosen.filter((one) => one !== collection) : [...chosen, collection]);
      const box = h("input", { type: "checkbox", checked, oninput });
      return h("label.tick", { key: collection }, box, name(collection), type !== "collection" && h("small", {}, type));
    });
    const size = chosen.length;
    const taken =
      size > 0 ? `${number(size)} of ${counted(all.length, "collection")}.` : "With none ticked, all are copied.";
    return h(
      "fieldset",
      {},
      h("legend", {}, "Collections"),
      search,
      h("div.ticks", {}, boxes),
      footer,
      h("p.hint", {}, taken),
    );
  }
}

function newPager(): Pager<CollectionEntry> {
  return new Pager("collections", 12, (one) => one.name);
}
