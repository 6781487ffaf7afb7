/** A row as plain data. */
export type Row = Record<string, unknown>;

/** The data of `db.<model>.created`, `updated`, `deleted` and `restored`. */
export interface RecordEvent<T = Row, Id = any> {
  /** The model's name, as in the event's name. */
  model: string;
  /** The primary key: its value, an object for a composite key, or `null` if there is none or it is hidden. */
  id: Id;
  /** The row after the write; for `deleted`, the last known row. */
  record: T;
  /** The row before the write. `null` for a new row, for one that is gone, and when unknown. */
  previous: T | null;
  /** The fields in which `record` and `previous` differ. `null` whenever `previous` is. */
  changed: string[] | null;
  /** Present on a `deleted` whose row is only marked as deleted. */
  soft?: true;
}

export type BulkOperation = 'create' | 'update' | 'upsert' | 'delete' | 'restore' | 'truncate';

/** The data of `db.<model>.bulk`: rows were written, and the source does not say which. */
export interface BulkEvent {
  model: string;
  operation: BulkOperation;
}

/** The data of `rail.db.<model>.creating`, `updating` and `deleting`. `record` is the row about to be written. */
export type BeforeEvent<T = Row, Id = any> = RecordEvent<Partial<T>, Id | null>;

/** What a listener of `creating` or `updating` may return to change the write. */
export interface BeforeResult<T = Row> {
  patch?: Partial<T>;
}

/** Fields to keep out of events: a list for every model, or a list for each model by name. */
export type Hide = readonly string[] | Readonly<Record<string, readonly string[]>>;

/** An event map for a typed bus, from a map of rows: `new Rail<RecordEvents<{ order: Order }>>()`. */
export type RecordEvents<Rows, Prefix extends string = 'db'> = {
  [Model in keyof Rows & string as `${Prefix}.${Model}.${CommittedVerb}`]: RecordEvent<Rows[Model]>;
} & { [Model in keyof Rows & string as `${Prefix}.${Model}.bulk`]: BulkEvent } & {
  [Model in keyof Rows & string as `rail.${Prefix}.${Model}.${PendingVerb}`]: BeforeEvent<Rows[Model]>;
};

export type CommittedVerb = 'created' | 'updated' | 'deleted' | 'restored';

export type PendingVerb = 'creating' | 'updating' | 'deleting';
