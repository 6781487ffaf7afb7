import type { ModelTable } from '../active-record/statements.js';
import type { Records } from '../bridge/record-bridge.js';
import type { Row } from '../../records/types.js';
import { endingWith } from './driver.js';

export interface NekoTable extends ModelTable {
  /** Returns a model's declared attributes unchanged. */
  valuesOf(model: any): Row;
  /** Returns the same attributes with `null` for `undefined`, which is how the library represents NULL. */
  rowOf(model: any): Row;
  keyOf(model: any): Row;
  key: string[];
  /** The columns that events may hold. */
  columns: string[];
  /** Builds a record from the driver's values, through the model's mutators. */
  fromRaw(raw: Row): Promise<Row>;
  /** Reads a model's row, unless the global scopes exclude it from writes. */
  find(model: any): Promise<Row | undefined>;
  /** Reads a row, ignoring scopes. `lock` is appended to the SELECT. */
  read(connection: any, key: Row, lock: string): Promise<Row | undefined>;
}

export const isCompleteKey = (key: Row): boolean =>
  Object.values(key).every((value) => value !== undefined && value !== null);

export function tableOf(records: Records, Model: any): NekoTable {
  const { _primary_keys: key = ['id'], _guarded: hidden, _fillable: declared = [] } = new Model();
  const fields: string[] = [...new Set<string>([...key, ...declared])];
  const pick = (model: any, names: string[]): Row => Object.fromEntries(names.map((name) => [name, model[name]]));
  const rowOf = (model: any): Row => Object.fromEntries(fields.map((field) => [field, model[field] ?? null]));
  async function fromRaw(raw: Row): Promise<Row> {
    const model = new Model();
    await model.fillAndMutate(raw);
    return Object.fromEntries(Object.entries(rowOf(model)).filter(([field]) => field in raw));
  }
  return {
    key,
    columns: fields.filter((field) => key.includes(field) || !hidden?.includes(field)),
    fromRaw,
    events: records.model({ name: Model.name, key, hidden, fields }),
    show: (row) => row,
    isTrashed: () => false,
    valuesOf: (model) => pick(model, fields),
    rowOf,
    keyOf: (model) => pick(model, key),
    async find(model) {
      const values = pick(model, key);
      const found = isCompleteKey(values) && (await Model.findByPrimaryKey(values));
      return found ? rowOf(found) : undefined;
    },
    async read(connection, values, lock) {
      if (!isCompleteKey(pick(values, key))) return;
      const query = await Model.getQuery({ withGlobalScopes: false });
      for (const column of key) query.whereOp(column, '=', values[column]);
      const [row] = await connection.runQuery(endingWith(query.toSql(), lock.trim()));
      return row && fromRaw(row);
    },
  };
}
