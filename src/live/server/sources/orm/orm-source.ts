/**
 * An ORM adapter as a source. Its events have no snapshot to relate them to a load, may come out of commit order, and
 * say nothing about collations or about conditions that `load` adds. So an event is used only to decide which views to
 * reload.
 */
import { RailError, type Rail } from '../../../../index.js';
import type { RecordMetadata } from '../../../../internal/record-metadata.js';
import { encode } from '../../../../codec/codec.js';
import { valueAt } from '../../../../records/field-path.js';
import type { RecordModule } from '../../../../records/record-module.js';
import type { RecordEvent, Row } from '../../../../records/types.js';
import { invalidList, pick, type WhereDefinition } from '../../definition.js';
import { invalidFilter, whereOf, type Conditions, type TokenReader } from '../../views/filter.js';
import { encodeRow } from '../../views/sorted-rows.js';
import type { ChangeSource, ListSource, LoadContext, LoadResult, ViewQuery } from '../source.js';
import { looseMatcher, looseSortKey, looseToken, looseTokens } from './loose-values.js';
import { reasonToOmit, rowRedactor, type OrmModel } from './row-redaction.js';

/** An ORM adapter, and the bus that it is attached to. */
export interface OrmAdapter {
  module: RecordModule;
  metadata: RecordMetadata;
  rail(): Rail;
}

const ACTIONS = ['created', 'updated', 'deleted', 'restored'];

/** How many calls of `load` one filter may need. */
const MAX_CALLS = 100;

/** Returns a `TokenReader` for a row. That function throws for a value that has no token. */
const tokenReaderOf =
  (row: Row): TokenReader =>
  (column) => {
    const token = looseToken(valueAt(row, column));
    if (token === undefined) throw new Error(`The value of '${column}' cannot be compared`);
    return token;
  };

/** Calls `onRow` for each version of a changed row, or without a row if it is unknown. `model` may be `*`. */
function followRows(
  { module, metadata, rail }: OrmAdapter,
  model: string,
  onRow: (model: string, tokenAt: TokenReader | undefined) => void,
): () => void {
  const on = (action: string, listener: (data: RecordEvent) => void) =>
    // This runs before the application's listeners, because one of them may answer a client that then calls `synced()`.
    rail().on(`${metadata.prefix}.${model}.${action}`, listener, { priority: Infinity });
  const stops = ACTIONS.map((action) =>
    on(action, ({ model: changed, record, previous }) => {
      onRow(changed, record ? tokenReaderOf(record) : undefined);
      // Without the old row, there is no telling which list the row has left.
      if (previous) onRow(changed, tokenReaderOf(previous));
      else if (action === 'updated' || (action === 'deleted' && !module.capabilities.previous))
        onRow(changed, undefined);
    }),
  );
  stops.push(on('bulk', ({ model: changed }) => onRow(changed, undefined)));
  return () => stops.forEach((stop) => stop());
}

/**
 * Returns the argument of each call of `load`. An ORM that `takesLists` turns an array into `IN`, which never matches
 * null, so null gets a call of its own. Any other ORM would treat an array as one value, so each value gets a call.
 */
function wheresOf(list: string, conditions: Conditions, takesLists: boolean): Row[] {
  let wheres: Row[] = [{}];
  for (const { column, values, isList } of conditions) {
    const others = values.filter((value) => value !== null);
    const grouped = [...(others.length ? [others] : []), ...(values.includes(null) ? [null] : [])];
    const choices = isList && takesLists ? grouped : [...new Set(values)];
    if (wheres.length * choices.length > MAX_CALLS) {
      const problem = `gave more than ${MAX_CALLS} combinations of values, each of which needs a load`;
      throw invalidFilter(whereOf(list), problem);
    }
    wheres = wheres.flatMap((where) => choices.map((choice) => ({ ...where, [column]: choice })));
  }
  return wheres;
}

export function ormListSource(adapter: OrmAdapter, definition: WhereDefinition): ListSource {
  const { module, metadata } = adapter;
  const { name, model, fields, order, compare, load } = definition;
  if (typeof load !== 'function') throw invalidList(name, "needs 'load', a function that reads the rows of a filter");
  if (metadata.isEarly) throw invalidList(name, `would miss commits: give '${module.name}' its connection`);

  function describe(): OrmModel {
    const found = metadata.model(model);
    if (found) return found;
    throw new RailError('UNKNOWN_MODEL', `List '${name}' names '${model}', for which '${module.name}' has no events`);
  }

  /** Some ORMs silently drop a condition, such as one that is null, and would return the rows of every tenant. */
  function checkFilter(loaded: readonly { given: any; row: Row }[], conditions: Conditions): void {
    for (const { column, values } of conditions) {
      const matches = looseMatcher(values);
      for (const { given, row } of loaded) {
        // An instance's `toJSON` may leave out a column that was loaded.
        const value = valueAt(row, column) === undefined ? valueAt(given, column) : valueAt(row, column);
        if (value === undefined) {
          const problem = `has a 'load' whose rows lack '${column}', so they cannot be checked against the filter. Select it, and use 'fields' to keep it from clients`;
          throw invalidList(name, problem);
        }
        if (matches(value)) continue;
        throw invalidList(name, `has a 'load' that returned a row whose '${column}' does not pass the filter`);
      }
    }
  }

  function collect(instances: any[], conditions: Conditions, { collector }: LoadContext, count: number): LoadResult {
    const description = describe();
    const { key } = description;
    const sorting = order ? [order, ...key] : key;
    const loaded = instances.map((given, index) => {
      const row: Row = typeof given?.toJSON === 'function' ? given.toJSON() : given;
      const lacking =
        sorting.find((path) => !row || valueAt(row, path) === undefined) ??
        fields?.find((field) => row?.[field] === undefined);
      if (lacking) throw invalidList(name, `has a 'load' whose rows lack '${lacking}'`);
      // Without a primary key, rows keep the order in which they were loaded.
      const sortKeys = [...sorting.map((path) => looseSortKey(valueAt(row, path))), ...(key.length ? [] : [index])];
      return { given, row, sortKeys };
    });
    checkFilter(loaded, conditions);
    // A join repeats a row, and so may two calls of `load` if the row changes between them.
    const distinct = loaded.sort(compare).filter((each, at) => !at || compare(loaded[at - 1]!, each));
    const redact = rowRedactor(description);
    for (const { row, sortKeys } of distinct.slice(0, count)) {
      const id = key.length ? JSON.stringify(sortKeys.slice(-key.length)) : undefined;
      collector.add(encodeRow([], redact(fields ? pick(row, fields) : row), id));
    }
    return { rows: collector.rows };
  }

  function query(conditions: Conditions): ViewQuery {
    const wheres = () => wheresOf(name, conditions, metadata.takesLists);
    return {
      key: encode(wheres()),
      tokens: looseTokens(conditions),
      async load(context, count) {
        const results: unknown[] = [];
        // The arguments are made again for each load, since an ORM may change what it is given.
        for (const where of wheres()) {
          results.push(await load!(where));
          if (context.signal.aborted) throw context.signal.reason;
        }
        if (!results.every(Array.isArray)) throw invalidList(name, "has a 'load' that did not return an array");
        return collect(results.flat(), conditions, context, count);
      },
    };
  }

  return {
    isIncremental: false,
    follow: (observer) =>
      followRows(adapter, model, (_model, tokenAt) => {
        try {
          if (tokenAt) return observer.match(tokenAt, (view) => view.reload());
        } catch {
          // The row has a value that cannot be compared, so it may pass any filter.
        }
        observer.reload();
      }),

    async plan() {
      await adapter.rail().ready(module.name);
      const description = describe();
      for (const field of fields ?? []) {
        const reason = reasonToOmit(description, field);
        if (reason) throw invalidList(name, `shows '${field}', which is ${reason}`);
      }
      return { query };
    },
  };
}

export const ormChangeSource = (adapter: OrmAdapter): ChangeSource => ({
  get maxReads() {
    return Math.max(1, Math.floor((adapter.metadata.poolSize ?? Infinity) / 2));
  },
  has: (model) => !!adapter.metadata.model(model),
  follow: (observer) => followRows(adapter, '*', (model, tokenAt) => observer.change(model, tokenAt)),
  tokensOf: async (_model, conditions) => looseTokens(conditions),
  // The adapter emits its events before the application's write resolves.
  sync: async () => {},
});
