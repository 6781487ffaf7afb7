/**
 * Sees the writes that application code makes with `createRecord`, `updateRecord` and `store.remove`. They run no hooks,
 * and the first two are ES module exports that cannot be wrapped, so this wraps what they call.
 */
import type { Row } from '../../records/types.js';
import type { Records } from '../bridge/record-bridge.js';
import { createCopy } from '../bridge/record-events.js';
import { wrap } from '../bridge/wrap-method.js';
import { recordsOf, type StonyxStore } from './table.js';

export interface StoreWrite {
  operation: 'create' | 'update' | 'delete';
  /** The library's record object. */
  object: object;
  /** It is unset if the row could not be read, or if the record may only have been loaded. */
  record: Row | undefined;
  previous?: Row | undefined;
  /** For an update, the fields that it was given. */
  fields?: string[];
}

export type StoreListener = (write: StoreWrite) => void;

/** On MySQL, a new record has such an id until the REST handler has inserted it. */
const isTemporaryId = (id: unknown): boolean => typeof id === 'string' && id.startsWith('__pending_');

export function watchStore(records: Records, store: StonyxStore, listeners: Map<string, StoreListener>): void {
  const copy = createCopy();
  /** The options with which each record was first filled. */
  const origins = new WeakMap<object, { isDbRecord?: boolean }>();
  let isWatchingRecords = false;
  let isRemoving = false;

  function rowOf(object: any): Row | undefined {
    try {
      return copy(object.serialize());
    } catch {
      return undefined;
    }
  }

  /** The library does not export its record class, so it is found through the first record that exists. */
  function watchRecordClass(example: unknown): void {
    const prototype = example && Object.getPrototypeOf(example);
    if (isWatchingRecords || typeof prototype?.serialize !== 'function') return;
    isWatchingRecords = true;
    wrap(records, prototype, 'serialize', ({ self, proceed }, ...args) => {
      const [values, options = {}] = args;
      if (values && !options.update && !self.__serialized) origins.set(self, options);
      const listener = options.update && listeners.get(self.__model?.__name);
      if (!listener) return proceed(...args);
      const previous = rowOf(self);
      try {
        return proceed(...args);
      } finally {
        // If a transform throws, the fields before it have already changed.
        listener({
          operation: 'update',
          object: self,
          record: rowOf(self),
          previous,
          fields: Object.keys(values ?? {}),
        });
      }
    });
  }

  if (store.data instanceof Map)
    for (const objects of store.data.values()) watchRecordClass(objects?.values().next().value);

  for (const [model, listener] of listeners) {
    const objects = recordsOf(store, model);
    if (!objects) continue;
    wrap(records, objects, 'set', ({ proceed }, id, object) => {
      const result = proceed(id, object);
      const origin = origins.get(object);
      watchRecordClass(object);
      if (!origin?.isDbRecord && !isTemporaryId(id))
        listener({ operation: 'create', object, record: origin && rowOf(object) });
      return result;
    });
  }

  // `remove` calls the other two, and `record.unload()` calls `unloadRecord`.
  for (const name of ['remove', 'unloadRecord', 'unloadAllRecords'].filter((name) => name in store)) {
    wrap(records, store, name, ({ proceed }, model, ...rest) => {
      const [listener, objects] = [listeners.get(model), recordsOf(store, model)];
      if (isRemoving || !listener || !objects) return proceed(model, ...rest);
      const ids = name === 'unloadAllRecords' || !rest[0] ? [...objects.keys()] : objects.has(rest[0]) ? [rest[0]] : [];
      // Removing strips a record of its fields, so each is read first.
      const before = ids.map((id) => ({ id, object: objects.get(id)!, record: rowOf(objects.get(id)) }));
      isRemoving = true;
      try {
        return proceed(model, ...rest);
      } finally {
        isRemoving = false;
        for (const { id, ...write } of before) if (!objects.has(id)) listener({ operation: 'delete', ...write });
      }
    });
  }
}
