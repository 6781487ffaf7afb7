/** Builds the data of a record event from what an adapter knows about a write. */
import { Rail } from '../../index.js';
import { changedFields } from '../../records/diff.js';
import { isHidden } from '../../records/hidden-fields.js';
import type { RecordEvent, Row } from '../../records/types.js';
import { valueAt } from '../../records/field-path.js';

/** What is known about the write of one row. Omit unknown fields: one that is `undefined` is left out of the event. */
export interface RecordChange {
  record: Row;
  previous?: Row | null;
  soft?: boolean;
  /** @internal The database's clock while it held the row's lock. */
  writtenAt?: number | undefined;
}

/** The application's own bus warns about shared values when the event is emitted, and it knows the `share` option. */
const SILENT = { log() {}, error() {} };

export type DeepCopy = <T>(value: T) => T;

/**
 * Returns the bus's deep-copy function. The core does not export it, so a private bus delivers each value to one
 * listener.
 */
export function createCopy(): DeepCopy {
  const bus = new Rail({ history: 0, logger: SILENT });
  const inbox: any[] = [];
  bus.on('copy', (value) => void inbox.push(value));
  return (value) => (bus.emit('copy', value), inbox.pop());
}

export function idOf(key: readonly string[], row: Row): unknown {
  if (key.length === 1) return valueAt(row, key[0]!) ?? null;
  const parts = key.map((field) => [field, valueAt(row, field)] as const);
  if (!parts.length || parts.some(([, value]) => value === undefined || value === null)) return null;
  return Object.fromEntries(parts);
}

export function shapeEvent(model: string, key: readonly string[], hidden: Set<string>, change: RecordChange) {
  const visible = (row: Row): Row =>
    Object.fromEntries(
      Object.entries(row).filter(
        ([field, value]) => value !== undefined && typeof value !== 'function' && !isHidden(hidden, field),
      ),
    );
  const record = visible(change.record);
  const previous = change.previous ? visible(change.previous) : null;
  const changed = previous && changedFields(previous, record);
  const data: RecordEvent = { model, id: idOf(key, record), record, previous, changed };
  if (change.soft) data.soft = true;
  return data;
}

/** Classifies an update of a model with soft delete as an update, a delete or a restore. */
export function actionOf(change: RecordChange, isDeleted: (row: Row) => boolean): 'updated' | 'deleted' | 'restored' {
  if (!change.previous || isDeleted(change.previous) === isDeleted(change.record)) return 'updated';
  return isDeleted(change.record) ? 'deleted' : 'restored';
}

/** Serializes an id, so that equal ids give equal strings. */
export const textOfId = (id: unknown): string =>
  JSON.stringify(id, (_, value) => (typeof value === 'bigint' ? String(value) : value));

/** Returns a function that finds, among `rows`, the one with the same key as a given row. */
export function indexByKey(key: readonly string[], rows: readonly Row[]): (row: Row) => Row | undefined {
  const textOf = (row: Row): string => textOfId(idOf(key, row));
  const index = new Map(rows.map((row) => [textOf(row), row]));
  index.delete('null');
  return (row) => index.get(textOf(row));
}
