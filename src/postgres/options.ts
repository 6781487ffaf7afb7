/** Checks the options and fills in their defaults. */
import { matcher, RailError } from '../index.js';
import { checkHiddenModels, checkHide, hiddenFields, isHidden } from '../records/hidden-fields.js';
import { checkPrefix } from '../records/prefix.js';
import { checkNumber, checkOption, MAX_DELAY } from '../util/option-checks.js';
import { identifier } from '../util/sql-quoting.js';
import type { EventsAlone, InstallOptions, PostgresRecordsOptions, TableName } from './types.js';

/** PostgreSQL truncates names at 63 bytes, and the triggers' names are the schema's name with a suffix. */
const MAX_SCHEMA_BYTES = 50;

export interface TableSettings {
  /** The table's name as SQL. */
  path: string;
  model: string;
  hidden: Set<string>;
  softDelete?: string | undefined;
}

export type FeedSettings = ReturnType<typeof settingsOf>;

const isName = (value: unknown): value is string => typeof value === 'string' && value !== '' && !value.includes('\0');

const isMap = (value: unknown): value is object => typeof value === 'object' && !!value && !Array.isArray(value);

/** A segment of a table's name that contains pattern characters can be matched only by a wildcard. */
const asPattern = (model: string): string =>
  model
    .split(/[.:]/)
    .map((segment) => (/^[^*{}]+$/.test(segment) ? segment : '*'))
    .join('.');

const eventNamesOf = ({ model, softDelete }: TableSettings, prefix: string): string[] =>
  ['created', 'updated', 'deleted', 'bulk', ...(softDelete ? ['restored'] : [])].map(
    (verb) => `${prefix}.${asPattern(model)}.${verb}`,
  );

export function checkKnown(rest: object): void {
  const [unknownKey] = Object.keys(rest);
  if (unknownKey !== undefined)
    throw new RailError('INVALID_OPTION', `The PostgreSQL feed has no option '${unknownKey}'`);
}

export function schemaOf(schema: unknown = 'rail'): string {
  const fits = isName(schema) && new TextEncoder().encode(schema).length <= MAX_SCHEMA_BYTES;
  checkOption(fits, 'schema', `a name of at most ${MAX_SCHEMA_BYTES} bytes`);
  return schema as string;
}

function partsOf(table: TableName): Exclude<TableName, string> {
  if (typeof table !== 'string') return table ?? {};
  const dot = table.indexOf('.');
  return dot < 0 ? { name: table } : { schema: table.slice(0, dot), name: table.slice(dot + 1) };
}

function eventsOf(events: unknown = []): readonly string[] {
  const isOwn = (pattern: string): boolean => /^rail[.:]/.test(pattern);
  const valid = Array.isArray(events) && events.every(isName) && !events.some(isOwn);
  checkOption(valid, 'events', "a list of event names or patterns, outside 'rail'");
  matcher(events);
  return [...events];
}

export function tablesOf({ tables = [], events, hide }: Partial<InstallOptions>): TableSettings[] {
  checkOption(Array.isArray(tables) && (tables.length || events?.length), 'tables', 'a list of at least one table');
  checkHide(hide);
  const watched = tables.map((table) => {
    const { name, schema, model = name } = partsOf(table);
    const valid = isName(name) && isName(model) && (schema === undefined || isName(schema));
    checkOption(valid, 'tables', 'a list of table names, or of { name, schema, model }');
    const path = schema ? `${identifier(schema)}.${identifier(name)}` : identifier(name);
    return { path, model, hidden: hiddenFields(hide, model) };
  });
  const models = watched.map(({ model }) => model);
  const duplicate = models.find((model, index) => models.indexOf(model) !== index);
  checkOption(!duplicate, 'tables', `without two named '${duplicate}': give one of them a model of its own`);
  checkHiddenModels(hide, models);
  return watched;
}

function markSoftDelete(tables: TableSettings[], softDelete: PostgresRecordsOptions['softDelete']): void {
  const valid = isName(softDelete) || (isMap(softDelete) && Object.values(softDelete).every(isName));
  checkOption(valid, 'softDelete', 'a column name, or a map from model name to column name');
  const pairs = isName(softDelete) ? tables.map(({ model }) => [model, softDelete]) : Object.entries(softDelete!);
  for (const [model, column] of pairs as [string, string][]) {
    const table = tables.find((table) => table.model === model);
    if (!table) throw new RailError('UNKNOWN_MODEL', `Option 'softDelete' names '${model}', which is not in 'tables'`);
    checkOption(!isHidden(table.hidden, column), 'softDelete', `a column that is not hidden, unlike '${column}'`);
    table.softDelete = column;
  }
}

export function settingsOf(options: PostgresRecordsOptions | EventsAlone<PostgresRecordsOptions>) {
  const events = eventsOf(options?.events);
  const tables = tablesOf(options ?? {});
  const {
    tables: _tables,
    events: _events,
    hide,
    schema,
    softDelete,
    consumer,
    requires = [],
    prefix = 'db',
    name = 'postgres',
    install = true,
    listen = true,
    utc = false,
    poll = 1000,
    batch = 1000,
    retries = 0,
    retryDelay,
    retention = 24 * 3600_000,
    lease = 3000,
    timeout = 10_000,
    ...rest
  } = options;
  checkKnown(rest);
  if (softDelete !== undefined) markSoftDelete(tables, softDelete);
  checkOption(consumer === undefined || isName(consumer), 'consumer', 'a name');
  checkPrefix(prefix);
  checkOption(isName(name), 'name', 'a name');
  checkOption(typeof install === 'boolean', 'install', 'a boolean');
  checkOption(typeof listen === 'boolean', 'listen', 'a boolean');
  checkOption(typeof utc === 'boolean', 'utc', 'a boolean');
  checkOption(Number.isInteger(batch) && batch >= 1 && batch <= 100_000, 'batch', 'a whole number from 1 to 100000');
  checkNumber(retries, 'retries', 0);
  if (retryDelay !== undefined && typeof retryDelay !== 'function') checkNumber(retryDelay, 'retryDelay', 0, MAX_DELAY);
  checkNumber(retention, 'retention', 1);
  checkNumber(poll, 'poll', 1, MAX_DELAY);
  checkNumber(lease, 'lease', 100, MAX_DELAY);
  checkNumber(timeout, 'timeout', 1, MAX_DELAY);
  const numbers = { poll, batch, retries, retention, lease, timeout };
  const names = { schema: schemaOf(schema), consumer, prefix, name };
  const patterns = [...tables.map(({ model }) => `${prefix}.${asPattern(model)}.*`), ...events];
  const eventNames = [...tables.flatMap((table) => eventNamesOf(table, prefix)), ...events];
  return {
    tables,
    events,
    patterns,
    eventNames,
    hide,
    softDelete,
    requires,
    retryDelay,
    install,
    listen,
    utc,
    ...names,
    ...numbers,
  };
}
