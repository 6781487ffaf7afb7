/**
 * Gets the rows of a PostgreSQL write from the write itself, by extending its text on the way to the driver. There is
 * no separate read, so the write takes exactly the locks that it would take without Rail, in the same order.
 *
 * New values come from RETURNING. For old values, one of the update's assignments also saves the row in a
 * transaction-local setting, which RETURNING then reads. PostgreSQL evaluates the assignments just before it updates
 * each row, and again after waiting for another writer, so the saved row is always the version that was replaced. The
 * WHERE is left alone, because a further condition could change the plan, and with it the order of the locks.
 *
 * Both rows come back as text, and are decoded here. In the driver, a type parser that throws would fail the write.
 */
import type { Row } from '../../../records/types.js';
import { parseRowText, splitWrite, withSideEffect, type WriteClauses } from './sql-text.js';
import type { TableAccess } from './table-access.js';

export interface ColumnToRead {
  /** The database's name for it. */
  name: string;
  /** The SQL that reads it. */
  expression: string;
}

export interface ReturningRequest {
  access: TableAccess;
  columns: readonly ColumnToRead[];
  keyColumns: readonly string[];
  wantsPrevious: boolean;
  isUpsert: boolean;
  /** Whether each row should have `writtenAt`. */
  wantsTime: boolean;
}

/** One row that a write returned. `values` and `previous` are keyed by column, and hold the driver's values. */
export interface ReturnedRow {
  values: Row;
  previous: Row | undefined;
  /** Whether an upsert inserted it. */
  isInserted: boolean;
  /** The server's clock while it held the row's lock, which orders the writes to one row. */
  writtenAt: number | undefined;
}

interface DriverRows {
  rows: Row[];
  fields: { name: string; dataTypeID: number }[];
}

/** Whether the statement would still succeed, and affect the same rows, if it returned columns. */
function mayReturn(clauses: WriteClauses, { access, keyColumns, isUpsert }: ReturningRequest): boolean {
  const { readable } = access;
  if (clauses.hasJoin || !readable.length || !keyColumns.every((name) => readable.includes(name))) return false;
  if (isUpsert && !access.hasXmax) return false;
  if (clauses.verb === 'INSERT') return !access.hidesInserts;
  // SELECT policies apply to an update or delete only if it reads a column, so it must already read one.
  const words = new Set(clauses.where?.replace(/'[^']*'/g, '').split(/[^\p{L}\p{N}_]+/u));
  return !access.hasPolicies || clauses.returning === '*' || readable.some((name) => words.has(name));
}

const rowTextOf = (columns: ColumnToRead[]): string =>
  `ROW(${columns.map(({ expression }) => expression).join(', ')})::text`;

/** Returns the statement's head, changed to save each old row in `setting`, or `undefined` if that is not possible. */
function headSaving(setting: string, columns: ColumnToRead[], clauses: WriteClauses, access: TableAccess) {
  // A volatile function would stop a foreign table's update from being sent to its server as one statement.
  if (access.isForeign || !access.maySetConfig) return;
  const typeSources = access.readable.filter((name) => !access.restrictedIntervals.includes(name));
  return withSideEffect(clauses, `set_config('${setting}', ${rowTextOf(columns)}, true) IS NOT NULL`, typeSources);
}

interface ExtendedWrite {
  text: string;
  /** The columns that it reads. The alias at the same index is a NULL of the column's type. */
  columns: ColumnToRead[];
  /** Every alias that was added. */
  aliases: string[];
  extras: Record<'record' | 'previous' | 'xmax' | 'time', string>;
  hasOwnReturning: boolean;
}

/** PostgreSQL refuses a statement that returns more than 1,664 columns. This leaves room for the extras. */
const MAX_RETURNED_COLUMNS = 1600;

function extend(sql: string, request: ReturningRequest): ExtendedWrite | undefined {
  const clauses = splitWrite(sql);
  if (!clauses || !mayReturn(clauses, request)) return;
  // Another module on the same connection may have extended the statement already.
  let depth = 0;
  while (clauses.returning?.includes(`"rail.${depth}.`)) depth++;
  const aliasOf = (name: string | number): string => `rail.${depth}.${name}`;
  const extras = {
    record: aliasOf('record'),
    previous: aliasOf('previous'),
    xmax: aliasOf('xmax'),
    time: aliasOf('time'),
  };
  const setting = `rail.previous_${depth}`;

  const columns = request.columns.filter(({ name }) => request.access.readable.includes(name));
  // The application and each other module may already return every column.
  const alreadyReturned = clauses.returning ? request.access.readable.length * (depth + 1) : 0;
  if (!columns.length || alreadyReturned + columns.length > MAX_RETURNED_COLUMNS) return;
  const added = columns.map(({ expression }, index): [string, string] => [
    `CASE WHEN false THEN ${expression} END`,
    aliasOf(index),
  ]);
  added.push([rowTextOf(columns), extras.record]);
  const { where } = clauses;
  const savingHead = request.wantsPrevious ? headSaving(setting, columns, clauses, request.access) : undefined;
  if (savingHead) {
    added.push([`current_setting('${setting}', true) || set_config('${setting}', '', true)`, extras.previous]);
  }
  if (request.isUpsert) added.push(['xmax::text', extras.xmax]);
  if (request.wantsTime) added.push(["date_part('epoch', clock_timestamp())", extras.time]);
  const returning = [clauses.returning, ...added.map(([expression, alias]) => `${expression} AS "${alias}"`)];
  return {
    text: `${savingHead ?? clauses.head}${where ? ` WHERE ${where}` : ''} RETURNING ${returning.filter(Boolean).join(', ')}`,
    columns,
    aliases: added.map(([, alias]) => alias),
    extras,
    hasOwnReturning: !!clauses.returning,
  };
}

/** An ORM sends the same text with other parameters again and again, so the latest is kept for each cached table. */
const latest = new WeakMap<
  TableAccess,
  { sql: string; request: ReturningRequest; extended: ExtendedWrite | undefined }
>();

const MAX_REMEMBERED_LENGTH = 4096;

const REQUEST_FIELDS = ['columns', 'wantsPrevious', 'isUpsert', 'wantsTime'] as const;

function extendOrReuse(sql: string, request: ReturningRequest): ExtendedWrite | undefined {
  const last = latest.get(request.access);
  if (last?.sql === sql && REQUEST_FIELDS.every((field) => last.request[field] === request[field]))
    return last.extended;
  let extended: ExtendedWrite | undefined;
  try {
    extended = extend(sql, request);
  } catch (error) {
    // A literal with millions of escapes overflows the stack of a regular expression. The write is then sent as it is.
    if (!(error instanceof RangeError)) throw error;
  }
  if (sql.length <= MAX_REMEMBERED_LENGTH) latest.set(request.access, { sql, request, extended });
  return extended;
}

/** Decodes a row's text with the connection's own type parsers. A value that its parser refuses is left out. */
function decodeRow(handle: any, text: string, columns: ColumnToRead[], fields: DriverRows['fields']): Row {
  const row: Row = {};
  parseRowText(text).forEach((value, index) => {
    try {
      row[columns[index]!.name] =
        value === null ? null : handle.getTypeParser(fields[index]!.dataTypeID, 'text')(value);
    } catch {
      // The write has succeeded, and the application may never read this value.
    }
  });
  return row;
}

/** Removes the added columns from the driver's result, and returns them. */
function takeRows(handle: any, result: DriverRows, { columns, aliases, extras, hasOwnReturning }: ExtendedWrite) {
  const fields = result.fields.splice(-aliases.length);
  const taken = result.rows.map((row): ReturnedRow => {
    const saved = row[extras.previous] as string | undefined;
    return {
      values: decodeRow(handle, row[extras.record] as string, columns, fields),
      previous: saved ? decodeRow(handle, saved, columns, fields) : undefined,
      isInserted: row[extras.xmax] === '0',
      writtenAt: Number(row[extras.time]) || undefined,
    };
  });
  if (!hasOwnReturning) result.rows = [];
  for (const row of result.rows) for (const alias of aliases) delete row[alias];
  return taken;
}

/**
 * Calls `send`, which makes an ORM send one write through the pg client `handle`. The ORM gets the result that it would
 * have got anyway. `rows` is `undefined` if the write was left as it was, because extending it would not be harmless,
 * or if a key could not be decoded.
 */
export async function sendReturning<Result>(handle: any, request: ReturningRequest, send: () => Promise<Result>) {
  let rows: ReturnedRow[] | undefined;
  const original = Object.getOwnPropertyDescriptor(handle, 'query');
  const { query } = handle;

  handle.query = (sql: unknown, ...rest: any[]) => {
    const extended = typeof sql === 'string' && extendOrReuse(sql, request);
    if (!extended) return query.call(handle, sql, ...rest);
    const callback = typeof rest[rest.length - 1] === 'function' ? rest.pop() : undefined;
    const response = query.call(handle, extended.text, ...rest).then((result: DriverRows | DriverRows[]) => {
      // After a SET statement there are several results, and the write's is the last.
      const taken = takeRows(handle, Array.isArray(result) ? result[result.length - 1]! : result, extended);
      const hasKey = (row: Row | undefined) => !row || request.keyColumns.every((name) => name in row);
      rows = taken.every(({ values, previous }) => hasKey(values) && hasKey(previous)) ? taken : undefined;
      return result;
    });
    return callback ? void response.then((result: unknown) => callback(null, result), callback) : response;
  };
  try {
    const result = await send();
    return { result, rows };
  } finally {
    if (original) Object.defineProperty(handle, 'query', original);
    else delete handle.query;
  }
}
