/** Finds the filters that a row passes, at a cost that does not grow with their number. */
import type { FilterToken } from './filter.js';

type Tokens = ReadonlyMap<string, ReadonlySet<FilterToken>>;

/** A filter is filed under each combination of its values. Columns that would take it past this are tested instead. */
const MAX_COMBINATIONS = 256;

/** The filters that are filed by the same columns. */
interface Group<Item> {
  columns: string[];
  /** Each with the conditions that are left to test. */
  filed: Map<string, Map<Item, [string, ReadonlySet<FilterToken>][]>>;
}

const partOf = (token: FilterToken): string => (token === null ? '-' : `${token.length}:${token}`);

export class FilterIndex<Item> {
  private readonly groups = new Map<string, Group<Item>>();

  /** Returns its removal. */
  add(item: Item, tokens: Tokens): () => void {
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
    // An empty list passes nothing.
    if (!keys.length) return () => {};

    const name = JSON.stringify(columns);
    const group: Group<Item> = this.groups.get(name) ?? { columns, filed: new Map() };
    this.groups.set(name, group);
    for (const key of keys) group.filed.set(key, (group.filed.get(key) ?? new Map()).set(item, rest));
    return () => {
      for (const key of keys) {
        const items = group.filed.get(key)!;
        items.delete(item);
        if (!items.size) group.filed.delete(key);
      }
      if (!group.filed.size) this.groups.delete(name);
    };
  }

  match(tokenAt: (column: string) => FilterToken, visit: (item: Item) => void): void {
    for (const { columns, filed } of this.groups.values()) {
      let key = '';
      for (const column of columns) key += partOf(tokenAt(column));
      filed.get(key)?.forEach((rest, item) => {
        if (rest.every(([column, values]) => values.has(tokenAt(column)))) visit(item);
      });
    }
  }
}
