/**
 * Watches the hooks around the REST handlers of @stonyx/orm. They report the request and the response, not what was
 * written. Requests can overlap, so each is compared with the events that were emitted while it ran.
 */
import type { ModelRecords, Records } from '../bridge/record-bridge.js';
import { createCopy } from '../bridge/record-events.js';
import type { Row } from '../../records/types.js';
import { ExpectedWrites } from './expected-writes.js';
import type { StoreListener } from './store-writes.js';
import { fromResource, isStripped, recordsOf, revive, type StonyxStore } from './table.js';

type AddHook = (operation: any, model: string, handler: (context: any) => unknown) => () => unknown;

/** The hook functions of @stonyx/orm. With its `store`, model names are checked and old relations are known. */
export interface StonyxHooks {
  beforeHook: AddHook;
  afterHook: AddHook;
  store?: StonyxStore;
}

/** For how many rows of one model the latest event is remembered. */
const MAX_REMEMBERED = 1000;

interface LatestEvent {
  /** The event's sequence number within its model. */
  number: number;
  /** The sequence number of the row's latest `created` event, or 0. */
  created: number;
  /** `null` once it is deleted. */
  record: Row | null;
}

/** What the before hook leaves for the after hook. */
interface RequestState {
  /** The sequence number of the latest event when the request began. */
  since: number;
  /** A copy of the row when the request began. Deleting strips the record object, and updating changes it. */
  stored?: Row;
  /** For a create without an id: the records that were there. */
  existing?: object[];
}

/** Watches one model's hooks, and returns the listener for the writes that reach its store in other ways. */
export function watchHooks(records: Records, source: StonyxHooks, model: string, events: ModelRecords): StoreListener {
  const { store } = source;
  const copy = createCopy();
  const requests = new WeakMap<object, RequestState>();
  const latest = new Map<string, LatestEvent>();
  const seen = new WeakSet<object>();
  const expected = new ExpectedWrites((operation) => events.bulk(operation));
  records.onDetach(() => expected.clear());
  let count = 0;

  function remember(id: unknown, record: Row | null, isNew = false): void {
    const key = String(id);
    const created = isNew ? count + 1 : (latest.get(key)?.created ?? 0);
    latest.delete(key);
    latest.set(key, { number: ++count, created, record: record && copy(record) });
    if (latest.size > MAX_REMEMBERED) latest.delete(latest.keys().next().value!);
  }

  const idOf = (context: any): unknown => context.oldState.id ?? context.recordId ?? context.params.id;
  const sinceOf = (context: any): number => requests.get(context)?.since ?? count;

  /** The latest event of the request's row, if it came while the request ran. */
  function concurrentEventOf(context: any): LatestEvent | undefined {
    const event = latest.get(String(idOf(context)));
    return event && event.number > sinceOf(context) ? event : undefined;
  }

  async function begin(context: any): Promise<void> {
    const request: RequestState = { since: count };
    requests.set(context, request);
    if (!store) return;
    const found: any = await (store.find ?? store.get)?.call(store, model, idOf(context));
    if (found && !isStripped(found)) request.stored = copy(found.serialize());
    // It was deleted after the library took `oldState`, so that event belongs to the time of this request.
    else request.since = 0;
  }

  const storedOf = (context: any): Row | undefined =>
    concurrentEventOf(context)?.record ?? requests.get(context)?.stored;
  const lastKnown = (context: any): Row => storedOf(context) ?? { id: context.recordId, ...context.oldState };

  function previousOf(context: any, record: Row): Row | null {
    const { attributes, relationships } = context.body?.data ?? {};
    const stored = storedOf(context);
    // `oldState` has no relations, so a list of changes made from it would miss those.
    if (!stored && Object.keys(relationships ?? {}).length) return null;
    return revive(stored ?? context.oldState, record, attributes ?? {});
  }

  /**
   * Returns the row that was written, or `undefined` if the request was refused or the record has since been deleted.
   */
  function written({ response, record }: any): Row | undefined {
    if (!response?.data || (record && isStripped(record))) return;
    return record?.serialize() ?? fromResource(response.data);
  }

  /**
   * If the id is taken, the library writes nothing and responds with the existing record. Even a generated id can be
   * taken.
   */
  function isNew(context: any): boolean {
    const record = context.record ?? recordsOf(store, model)?.get(context.response.data.id);
    if (!record) return true;
    if (seen.has(record) || requests.get(context)?.existing?.includes(record)) return false;
    seen.add(record);
    return true;
  }

  async function emitBefore(action: 'creating' | 'updating', context: any): Promise<void> {
    const resource = context.body?.data;
    if (typeof resource !== 'object' || !resource) return;
    const stored = action === 'updating' ? lastKnown(context) : undefined;
    const record = { ...stored, ...fromResource(resource), ...(stored && { id: stored.id }) };
    const patch = await events.before(action, { record, previous: stored && previousOf(context, record) });
    // The attributes are changed in place, because the library keeps using the original object.
    if (Object.keys(patch).length) Object.assign((resource.attributes ??= {}), patch);
  }

  // A before hook that resolves to anything but `undefined` cancels the request.
  const before = {
    async create(context: any) {
      await emitBefore('creating', context);
      expected.expect(context, 'create', context.body?.data?.id || undefined);
      if (context.body?.data?.id) return;
      requests.set(context, { since: count, existing: [...(recordsOf(store, model)?.values() ?? [])] });
    },
    async update(context: any) {
      if (!context.oldState) return;
      await begin(context).then(() => emitBefore('updating', context));
      // The handler assigns attributes directly, and calls `updateRecord` only for relations.
      const relations = Object.entries<any>(context.body?.data?.relationships ?? {});
      const fields = relations.flatMap(([name, relation]) => (relation?.data?.id === undefined ? [] : name));
      if (fields.length) expected.expect(context, 'update', idOf(context), fields);
    },
    async delete(context: any) {
      if (!context.oldState) return;
      await begin(context).then(() => events.before('deleting', { record: lastKnown(context) }));
      expected.expect(context, 'delete', idOf(context));
    },
  };
  // After hooks also run for a refused request, and for the delete of an unknown id.
  const after = {
    create(context: any) {
      const record = written(context);
      if (!record || !isNew(context)) return;
      remember(record.id, record, true);
      events.after('created', { record });
    },
    update(context: any) {
      const record = written(context);
      if (!record || (context.oldState && concurrentEventOf(context)?.record === null)) return;
      const previous = context.oldState && previousOf(context, record);
      remember(record.id, record);
      events.after('updated', { record, previous });
    },
    delete(context: any) {
      if (!context.oldState || context.response >= 400) return;
      const other = concurrentEventOf(context);
      if (other?.record === null) return;
      // The library reuses ids, so this delete may have removed either the old row or the new one.
      if (other && other.created > sinceOf(context)) return events.bulk('delete');
      const record = lastKnown(context);
      remember(idOf(context), null);
      events.after('deleted', { record });
    },
  };
  for (const [operation, hook] of Object.entries(before)) records.onDetach(source.beforeHook(operation, model, hook));
  for (const [operation, hook] of Object.entries(after)) {
    const finish = (context: any) => {
      hook(context);
      expected.finish(context);
    };
    records.onDetach(source.afterHook(operation, model, finish));
  }

  return (write) => {
    const { operation, object, record, previous } = write;
    const since = count;
    const isReported = () => (record ? (latest.get(String(record.id))?.number ?? 0) : count) > since;
    if (expected.claim(write, isReported)) return;
    if (!record) return events.bulk(operation);
    seen.add(object);
    remember(record.id, operation === 'delete' ? null : record, operation === 'create');
    events.after(`${operation}d`, { record, previous });
  };
}
