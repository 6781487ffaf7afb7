/** Finds the filters that a row passes, at a cost that does not grow with their number. */
import type { FilterToken, FilterTokens, TokenReader } from './filter.js';

/** A filter is indexed under each combination of its values. Columns that would exceed this are tested one by one. */
const MAX_COMBINATIONS = 256;

/** The filters that are indexed by the same columns. */
interface Group<Item> {
  columns: string[];
  /** The items for each combination of values, each with the conditions that remain to be tested. */
  itemsByKey: Map<string, Map<Item, [string, ReadonlySet<FilterToken>][]>>;
}

const partOf = (token: FilterToken): string => (token === null ? '-' : `${token.length}:${token}`);

export class FilterIndex<Item> {
  private readonly groups = new Map<string, Group<Item>>();

  /** Returns a function that removes the item. */
  add(item: Item, tokens: FilterTokens): () => void {
    const columns: string[] = [];
    const rest: [string, ReadonlySet<FilterToken>][] = [];
    let keys = [''];
    for (const [column, values] of [...tokens].sort(([, a], [, b]) => a.size - b.size)) {
      if (keys.length > 1 && keys.length * values.size > MAX_COMBINATIONS) {
        rest.push([column, values]);
      } else {
        columns.push(column);
        keys = keys.flatMap((key) => [...values].map((token) => key + partOf(token)));
      }
    }
    // No row matches an empty list of values.
    if (!keys.length) return () => {};

    const name = JSON.stringify(columns);
    const group: Group<Item> = this.groups.get(name) ?? { columns, itemsByKey: new Map() };
    this.groups.set(name, group);
    for (const key of keys) group.itemsByKey.set(key, (group.itemsByKey.get(key) ?? new Map()).set(item, rest));
    return () => {
      for (const key of keys) {
        const items = group.itemsByKey.get(key)!;
        items.delete(item);
        if (!items.size) group.itemsByKey.delete(key);
      }
      if (!group.itemsByKey.size) this.groups.delete(name);
    };
  }

  match(tokenAt: TokenReader, visit: (item: Item) => void): void {
    for (const { columns, itemsByKey } of this.groups.values()) {
      let key = '';
      for (const column of columns) key += partOf(tokenAt(column));
      itemsByKey.get(key)?.forEach((rest, item) => {
        if (rest.every(([column, values]) => values.has(tokenAt(column)))) visit(item);
      });
    }
  }
}
