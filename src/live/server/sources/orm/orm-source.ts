/**
 * An ORM adapter as a source. Its events have no snapshot to join a load to, may come out of commit order, and say
 * nothing of collations or of what `load` adds. So they only pick the lists that may have changed, and `load` decides.
 */
import { RailError, type Rail } from '../../../../index.js';
import type { RecordMetadata } from '../../../../internal/record-metadata.js';
import type { RecordEvent, Row } from '../../../../records/types.js';
import { encode } from '../../../../codec/codec.js';
import { pick, unfit, type Definition } from '../../definition.js';
import { entryOf, type Entry, type Rank } from '../../views/sorted-rows.js';
import { invalidFilter, type Conditions, type Token } from '../../views/filter.js';
import { censor, objection, type Model } from './row-redaction.js';
import { decimalRank } from '../../views/sort-keys.js';
import type { Audience, Query, Source } from '../source.js';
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
function looseToken(value: unknown): Token | undefined {
  if (value === null) return null;
  if (value === undefined || typeof value === 'object' || /[^ -~]|^\d{4}-\d\d?-\d\d?|^\d\d?:\d/.test(`${value}`))
    return;
  const text = `${value}`.trim().toLowerCase();
  return decimalRank(TRUTHS.get(text) ?? text) ?? text.replace(/[^a-z\d]/g, '');
}

/** Drivers give bigint and decimal columns as text, so text that is a number sorts as one. */
function rankOf(value: unknown): Rank {
  if (value === null) return null;
  const text = value instanceof Date ? `${+value}` : typeof value === 'object' ? encode(value) : `${value}`;
  return `${decimalRank(text) ?? '6'} ${text}`;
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

export function ormSource(described: RecordMetadata, definition: Definition, rail: () => Rail): Source {
  const { name, model, from, fields, order, compare, load } = definition;
  if (typeof load !== 'function') throw unfit(name, "needs 'load', a function that reads the rows of a filter");
  if (described.isEarly) throw unfit(name, `would miss commits: give '${from.name}' its connection`);

  function describe(): Model {
    const found = described.model(model);
    if (found) return found;
    throw new RailError('UNKNOWN_MODEL', `List '${name}' names '${model}', for which '${from.name}' has no events`);
  }

  function entriesOf(rows: any[], tokens: Query['tokens']): Entry[] {
    const description = describe();
    const { key } = description;
    const visible = censor(description);
    const sorting = order ? [order, ...key] : key;
    const entries = rows.map((given, index) => {
      const row: Row = typeof given?.toJSON === 'function' ? given.toJSON() : given;
      const lacking =
        sorting.find((path) => !row || valueAt(row, path) === undefined) ??
        fields?.find((field) => row?.[field] === undefined);
      if (lacking) throw unfit(name, `has a 'load' whose rows lack '${lacking}'`);
      // Some ORMs drop a condition that is null, and the rows of every tenant would follow.
      for (const [column, wanted] of tokens) {
        const token = looseToken(valueAt(row, column));
        if (token === undefined || wanted.has(token)) continue;
        throw unfit(name, `has a 'load' that returned a row whose '${column}' does not pass the filter`);
      }
      // Without a key, rows keep the order in which they were loaded.
      const ranks = [...sorting.map((path) => rankOf(valueAt(row, path))), ...(key.length ? [] : [index])];
      return entryOf(ranks, visible(fields ? pick(row, fields) : row));
    });
    // A join repeats a row, and so may two loads if it changes between them.
    return entries.sort(compare).filter((entry, at) => !at || compare(entries[at - 1]!, entry));
  }

  function query(conditions: Conditions): Query {
    const tokens = new Map<string, Set<Token>>();
    for (const { column, values } of conditions) {
      const loose = values.map(looseToken);
      if (!loose.includes(undefined)) tokens.set(column, new Set(loose as Token[]));
    }
    const wheres = () => wheresOf(name, conditions, described.takesLists);
    return {
      key: encode(wheres()),
      tokens,
      async load() {
        const loaded: unknown[] = [];
        // Made anew for each load, since an ORM may change what it is given.
        for (const where of wheres()) loaded.push(await load!(where));
        if (!loaded.every(Array.isArray)) throw unfit(name, "has a 'load' that did not return an array");
        return { entries: entriesOf(loaded.flat(), tokens) };
      },
    };
  }

  function offer(audience: Audience, row: Row | null): void {
    let isKnown = !!row;
    const tokenAt = (column: string): Token => {
      const token = looseToken(valueAt(row!, column));
      if (token === undefined) isKnown = false;
      return token ?? null;
    };
    if (row) audience.match(tokenAt, (view) => view.reload(false));
    if (!isKnown) audience.reload(false);
  }

  return {
    follow(audience) {
      const on = (event: string, listener: (data: any, meta: { origin?: string }) => void) =>
        // Ahead of the application's listeners, which may answer a client that then asks for `synced()`.
        rail().on(event, listener, { priority: Infinity });
      const stem = `${described.prefix}.${model}`;
      const stops = [
        on(`${stem}.bulk`, () => audience.reload(false)),
        ...ACTIONS.map((action) =>
          on(`${stem}.${action}`, ({ record, previous }: RecordEvent) => {
            offer(audience, record);
            // Without the old row, nobody knows which list it has left.
            if (previous || action === 'updated' || (action === 'deleted' && !from.capabilities.previous)) {
              offer(audience, previous);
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
        const problem = objection(description, field);
        if (problem) throw unfit(name, `shows '${field}', which is ${problem}`);
      }
      return { query };
    },

    sync: async () => {},
  };
}
