/** Turns one table's rows in the outbox into record events. */
import type { RailError } from '../../index.js';
import { changedFields, has, sameValue } from '../../records/diff.js';
import { isHidden } from '../../records/hidden-fields.js';
import type { BulkEvent, BulkOperation, RecordEvent, Row } from '../../records/types.js';
import type { FeedSettings, TableSettings } from '../options.js';
import type { OutboxEntry } from '../reader/outbox-page.js';
import type { RowVersion } from '../../internal/change-stream.js';
import {
  converterFor,
  digitsAfter,
  hasLongNumber,
  isExact,
  isJson,
  parseExactly,
  withDigits,
  type ValueConverter,
} from './value-parsers.js';

export interface TableColumn {
  name: string;
  /** The oid of its type or, for an array, of the elements' type, with domains resolved. */
  type: number;
  composite: boolean;
  key: boolean;
  /** Whether the database marks it as hidden. That also covers renamed columns, and those that other feeds hide. */
  hidden: boolean;
  /** Whether it is computed on reading, in which case a trigger sees NULL in place of its value. */
  virtual: boolean;
}

export type TableChange = [event: string, data: RecordEvent | BulkEvent];

const BULK: Record<string, BulkOperation> = { I: 'create', U: 'update', D: 'delete', T: 'truncate' };

function put(row: Row, name: string, value: unknown): void {
  if (name !== '__proto__') row[name] = value;
  else Object.defineProperty(row, name, { value, enumerable: true, writable: true, configurable: true });
}

const isSoftDeleted = (value: unknown): boolean => value !== null && value !== undefined && value !== false;

/** PostgreSQL can nest a value deeply enough to overflow the stack here. Engines throw different errors for that. */
function unlessTooDeep<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

export class TableEvents {
  /** Set while writes to the table are not being recorded, and says why. */
  fault: RailError | undefined;
  /** The table as the outbox names it. */
  source = '';
  /** The names of the columns that are not hidden. */
  shown: string[] = [];
  /** The names of the columns that the database has marked as hidden. */
  hidden: string[] = [];
  private described = '';
  private columns: { name: string; label: string | undefined; composite: boolean }[] = [];
  /** The JSON and composite columns, which can contain numbers that a double cannot hold. */
  private nested: string[] = [];
  private conversions: { name: string; convert: ValueConverter }[] = [];
  private keys: string[] = [];
  /** The virtual and hidden columns. A backlog can contain a column that has been hidden since it was written. */
  private omitted: string[] = [];
  private readonly events: Record<'created' | 'updated' | 'deleted' | 'restored' | 'bulk', string>;

  constructor(
    readonly table: TableSettings,
    private readonly settings: Pick<FeedSettings, 'prefix' | 'utc'>,
  ) {
    const eventPrefix = `${settings.prefix}.${table.model}`;
    this.events = {
      created: `${eventPrefix}.created`,
      updated: `${eventPrefix}.updated`,
      deleted: `${eventPrefix}.deleted`,
      restored: `${eventPrefix}.restored`,
      bulk: `${eventPrefix}.bulk`,
    };
  }

  /** Sets the table's columns, and returns whether they have changed. */
  describe(columns: TableColumn[]): boolean {
    const described = JSON.stringify(columns);
    // A dropped or renamed table has no columns. The old ones are kept, because its last changes still need them.
    if (!columns.length || described === this.described) return false;
    this.described = described;
    this.omitted = columns.filter(({ virtual, hidden }) => virtual || hidden).map(({ name }) => name);
    const shown = columns.filter(({ name }) => !this.leavesOut(name));
    this.shown = shown.map(({ name }) => name);
    this.hidden = columns.filter(({ hidden }) => hidden).map(({ name }) => name);
    this.keys = columns.filter(({ key }) => key).map(({ name }) => name);
    this.nested = shown.filter(({ type, composite }) => composite || isJson(type)).map(({ name }) => name);
    this.columns = shown.map(({ name, type, composite }) => ({
      name,
      composite,
      label: isExact(type) ? `${JSON.stringify(name)}: ` : undefined,
    }));
    this.conversions = shown.flatMap(({ name, type }) => {
      const convert = converterFor(type, this.settings.utc);
      return convert ? { name, convert } : [];
    });
    return true;
  }

  change(entry: OutboxEntry): TableChange {
    const change = (entry.newRow || entry.oldRow) && unlessTooDeep(() => this.rowChange(entry));
    return change || [this.events.bulk, { model: this.table.model, operation: BULK[entry.operation]! }];
  }

  /** The events that an entry with this operation may become. */
  eventsOf(operation: string | null): string[] {
    const { created, updated, deleted, restored, bulk } = this.events;
    if (operation === 'U') return this.table.softDelete ? [updated, deleted, restored] : [updated];
    return [operation === 'I' ? created : operation === 'D' ? deleted : bulk];
  }

  /** The row before and after the change. Both are missing if the change was stored without its rows. */
  versions({ oldRow, newRow }: OutboxEntry): (RowVersion | undefined)[] {
    return unlessTooDeep(() => [oldRow, newRow].map((json) => (json ? this.version(json) : undefined))) ?? [];
  }

  version(json: string): RowVersion {
    const stored = this.parse(json);
    const record = { ...stored };
    this.convert(record);
    return { record, stored };
  }

  private rowChange({ operation, newRow: newJson, oldRow: oldJson }: OutboxEntry): TableChange {
    const { events } = this;
    const { model, softDelete } = this.table;
    const record = this.parse(newJson || oldJson);
    const previous = operation === 'U' ? this.parse(oldJson) : null;
    // Values are compared before conversion, because a Date would hide a change of less than a millisecond.
    const changed = previous && this.withLongNumbers(changedFields(previous, record), oldJson, newJson);
    this.convert(record);
    const data: RecordEvent = { model, id: this.idOf(record), record, previous, changed };
    if (!previous) return [newJson ? events.created : events.deleted, data];

    this.convert(previous);
    if (softDelete && isSoftDeleted(record[softDelete]) !== isSoftDeleted(previous[softDelete])) {
      return isSoftDeleted(record[softDelete]) ? [events.deleted, { ...data, soft: true }] : [events.restored, data];
    }
    return [events.updated, data];
  }

  /** Adds the columns that differ only in digits which a double does not hold. */
  private withLongNumbers(changed: string[], oldJson: string, newJson: string): string[] {
    const uncertain = this.nested.filter((name) => !changed.includes(name));
    if (!uncertain.length || !(hasLongNumber(oldJson) || hasLongNumber(newJson))) return changed;
    const [before, after] = [parseExactly(oldJson), parseExactly(newJson)];
    const missed = uncertain.filter((name) => !sameValue(before[name], after[name]));
    if (!missed.length) return changed;
    const all = [...changed, ...missed];
    return [...new Set([...this.shown.filter((name) => all.includes(name)), ...all])];
  }

  /** The row in the table's order of columns, with exact numbers as text. */
  private parse(json: string): Row {
    const stored: Row = JSON.parse(json);
    const row: Row = {};
    let exact: Row | undefined;
    let found = 0;
    for (const { name, label, composite } of this.columns) {
      if (!has(stored, name)) continue;
      let value = stored[name];
      if (label && value !== null && typeof value !== 'string') {
        value = (typeof value === 'number' && digitsAfter(json, label)) || (exact ??= parseExactly(json))[name];
      } else if (composite && hasLongNumber(json)) {
        value = withDigits(value, (exact ??= parseExactly(json))[name]);
      }
      put(row, name, value);
      found++;
    }
    const names = Object.keys(stored);
    if (found === names.length) return row;

    // The rest are columns that have since been dropped or renamed. Their type is unknown, so a number becomes a string
    // only if it would lose digits.
    for (const name of names) {
      if (has(row, name) || this.leavesOut(name)) continue;
      const value = stored[name];
      const digits = typeof value === 'number' && (exact ??= parseExactly(json))[name];
      put(row, name, digits && digits !== String(value) ? digits : value);
    }
    return row;
  }

  private leavesOut(name: string): boolean {
    return isHidden(this.table.hidden, name) || this.omitted.includes(name);
  }

  private convert(row: Row): void {
    for (const { name, convert } of this.conversions) if (has(row, name)) row[name] = convert(row[name]);
  }

  private idOf(record: Row): unknown {
    const { keys } = this;
    if (keys.length === 1) return has(record, keys[0]!) ? record[keys[0]!] : null;
    const whole = keys.length && keys.every((key) => has(record, key));
    return whole ? Object.fromEntries(keys.map((key) => [key, record[key]])) : null;
  }
}
