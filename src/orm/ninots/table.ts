import type { BuilderResult, ModelTable } from '../active-record/statements.js';
import type { Records } from '../bridge/record-bridge.js';
import type { Row } from '../../records/types.js';

export interface NinotsTable extends ModelTable {
  key: string;
  isSoft: boolean;
  /** Reads a row, unless the model's scopes exclude it from writes. */
  find(id: unknown): Promise<Row | undefined>;
  /** Reads a row, even if it is soft-deleted. */
  read(column: string, value: unknown): Promise<Row | undefined>;
}

export const isSqlite = (connection: any): boolean => connection?.driver === 'sqlite';

/** Adds the row count to a statement's result. Only on SQLite does the library's count of 0 mean that no row matched. */
export const withCount = (connection: unknown, run: () => Promise<any>) => (): Promise<BuilderResult> =>
  run().then((result) => ({ result, count: result?.changes || (isSqlite(connection) ? 0 : undefined) }));

export function tableOf(records: Records, Model: any): NinotsTable {
  const { primaryKey: key = 'id', visible = [], hidden = [] } = Model;
  const isSoft = typeof Model.withTrashed === 'function';
  const first = async (builder: any, column: string, value: unknown): Promise<Row | undefined> =>
    (await builder.where(column, '=', value).first())?.attributes;
  return {
    key,
    isSoft,
    events: records.model({ name: Model.name, key: [key], hidden: visible.length ? [] : hidden }),
    show: (row) =>
      Object.fromEntries(Object.entries(row).filter(([field]) => !visible.length || visible.includes(field))),
    isTrashed: (row) => isSoft && !!row.deleted_at,
    find: async (id) => (id ? first(new Model().newQuery(), key, id) : undefined),
    read: async (column, value) => first(isSoft ? Model.withTrashed() : new Model().newQuery(), column, value),
  };
}
