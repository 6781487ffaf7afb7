/**
 * An ORM adapter as a source. Its events have no snapshot to join a load to, may come out of commit order, and say
 * nothing of collations or of what `load` adds. So they only pick the lists that may have changed, and `load` decides.
 */
import { RailError, type Rail } from '../../../../index.js';
import type { RecordMetadata } from '../../../../internal/record-metadata.js';
import type { RecordEvent, Row } from '../../../../records/types.js';
import { encode } from '../../../../codec/codec.js';
import { pick, invalidList, type ListDefinition } from '../../definition.js';
import { encodeRow, type EncodedRow, type SortKey } from '../../views/sorted-rows.js';
import { invalidFilter, type Conditions, type FilterToken } from '../../views/filter.js';
import { rowRedactor, reasonToOmit, type OrmModel } from './row-redaction.js';
import { decimalSortKey } from '../../views/sort-keys.js';
import type { ListObserver, ViewQuery, ListSource } from '../source.js';
import { valueAt } from '../../../../records/field-path.js';

const ACTIONS = ['created', 'updated', 'deleted', 'restored'];

/** How many calls of `load` one filter may take. */
const MAX_CALLS = 100;

const TRUTHS = new Map([
  ['true', '1'],
  ['t', '1'],
  ['false', '0'],
  ['f', '0'],
]);

/** The same for any two values that some database takes for equal. Nothing for a value where that is past telling. */
function looseToken(value: unknown): FilterToken | undefined {
  if (value === null) return null;
  if (value === undefined || typeof value === 'object' || /[^ -~]|^\d{4}-\d\d?-\d\d?|^\d\d?:\d/.test(`${value}`))
    return;
  const text = `${value}`.trim().toLowerCase();
  return decimalSortKey(TRUTHS.get(text) ?? text) ?? text.replace(/[^a-z\d]/g, '');
}

/** Drivers give bigint and decimal columns as text, so text that is a number sorts as one. */
function sortKeyOf(value: unknown): SortKey {
  if (value === null) return null;
  const text = value instanceof Date ? `${+value}` : typeof value === 'object' ? encode(value) : `${value}`;
  return `${decimalSortKey(text) ?? '6'} ${text}`;
}

/**
 * What `load` is called with. An ORM that `takesLists` makes an `IN` of one, which never finds a null, so a null is
 * asked for apart. Any other would take a list for one value and find nothing, so it is asked for each.
 */
function wheresOf(list: string, conditions: Conditions, takesLists: boolean): Row[] {
  let wheres: Row[] = [{}];
  for (const { column, values, isList } of conditions) {
    const others = values.filter((value) => value !== null);
    const grouped = [...(others.length ? [others] : []), ...(values.includes(null) ? [null] : [])];
    const choices = isList && takesLists ? grouped : [...new Set(values)];
    if (wheres.length * choices.length > MAX_CALLS) {
      throw invalidFilter(list, `gave more than ${MAX_CALLS} combinations of values, each of which needs a load`);
    }
    wheres = wheres.flatMap((where) => choices.map((choice) => ({ ...where, [column]: choice })));
  }
  return wheres;
}

export function ormSource(metadata: RecordMetadata, definition: ListDefinition, rail: () => Rail): ListSource {
  const { name, model, from, fields, order, compare, load } = definition;
  if (typeof load !== 'function') throw invalidList(name, "needs 'load', a function that reads the rows of a filter");
  if (metadata.isEarly) throw invalidList(name, `would miss commits: give '${from.name}' its connection`);

  function describe(): OrmModel {
    const found = metadata.model(model);
    if (found) return found;
    throw new RailError('UNKNOWN_MODEL', `List '${name}' names '${model}', for which '${from.name}' has no events`);
  }

  function entriesOf(rows: any[], tokens: ViewQuery['tokens']): EncodedRow[] {
    const description = describe();
    const { key } = description;
    const visible = rowRedactor(description);
    const sorting = order ? [order, ...key] : key;
    const entries = rows.map((given, index) => {
      const row: Row = typeof given?.toJSON === 'function' ? given.toJSON() : given;
      const lacking =
        sorting.find((path) => !row || valueAt(row, path) === undefined) ??
        fields?.find((field) => row?.[field] === undefined);
      if (lacking) throw invalidList(name, `has a 'load' whose rows lack '${lacking}'`);
      // Some ORMs drop a condition that is null, and the rows of every tenant would follow.
      for (const [column, wanted] of tokens) {
        const token = looseToken(valueAt(row, column));
        if (token === undefined || wanted.has(token)) continue;
        throw invalidList(name, `has a 'load' that returned a row whose '${column}' does not pass the filter`);
      }
      // Without a key, rows keep the order in which they were loaded.
      const ranks = [...sorting.map((path) => sortKeyOf(valueAt(row, path))), ...(key.length ? [] : [index])];
      return encodeRow(ranks, visible(fields ? pick(row, fields) : row));
    });
    // A join repeats a row, and so may two loads if it changes between them.
    return entries.sort(compare).filter((entry, at) => !at || compare(entries[at - 1]!, entry));
  }

  function query(conditions: Conditions): ViewQuery {
    const tokens = new Map<string, Set<FilterToken>>();
    for (const { column, values } of conditions) {
      const loose = values.map(looseToken);
      if (!loose.includes(undefined)) tokens.set(column, new Set(loose as FilterToken[]));
    }
    const wheres = () => wheresOf(name, conditions, metadata.takesLists);
    return {
      key: encode(wheres()),
      tokens,
      async load() {
        const loaded: unknown[] = [];
        // Made anew for each load, since an ORM may change what it is given.
        for (const where of wheres()) loaded.push(await load!(where));
        if (!loaded.every(Array.isArray)) throw invalidList(name, "has a 'load' that did not return an array");
        return { entries: entriesOf(loaded.flat(), tokens) };
      },
    };
  }

  function offer(observer: ListObserver, row: Row | null): void {
    let isKnown = !!row;
    const tokenAt = (column: string): FilterToken => {
      const token = looseToken(valueAt(row!, column));
      if (token === undefined) isKnown = false;
      return token ?? null;
    };
    if (row) observer.match(tokenAt, (view) => view.reload(false));
    if (!isKnown) observer.reload(false);
  }

  return {
    follow(observer) {
      const on = (event: string, listener: (data: any, meta: { origin?: string }) => void) =>
        // Ahead of the application's listeners, which may answer a client that then asks for `synced()`.
        rail().on(event, listener, { priority: Infinity });
      const stem = `${metadata.prefix}.${model}`;
      const stops = [
        on(`${stem}.bulk`, () => observer.reload(false)),
        ...ACTIONS.map((action) =>
          on(`${stem}.${action}`, ({ record, previous }: RecordEvent) => {
            offer(observer, record);
            // Without the old row, nobody knows which list it has left.
            if (previous || action === 'updated' || (action === 'deleted' && !from.capabilities.previous)) {
              offer(observer, previous);
            }
          }),
        ),
      ];
      return () => stops.forEach((stop) => stop());
    },

    async plan() {
      await rail().ready(from.name);
      const description = describe();
      for (const field of fields ?? []) {
        const problem = reasonToOmit(description, field);
        if (problem) throw invalidList(name, `shows '${field}', which is ${problem}`);
      }
      return { query };
    },

    sync: async () => {},
  };
}
