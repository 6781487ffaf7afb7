import { checkKeys, checkOption } from '../../shared/options.js';
import {
  RECORD_OPTIONS,
  recordBridge,
  type ModelRecords,
  type RecordModule,
  type RecordOptions,
  type Records,
} from '../bridge.js';
import { checkModelList, unknownModel } from '../models.js';
import { createCopy } from '../shape.js';
import type { Row } from '../types.js';

type AddHook = (operation: any, model: string, handler: (context: any) => unknown) => () => unknown;

/** The hook functions of @stonyx/orm. With its `store`, model names are checked and old relations are known. */
export interface StonyxHooks {
  beforeHook: AddHook;
  afterHook: AddHook;
  store?: { readonly data: object; find(model: string, id: any): unknown };
}

/** The `ormEvents` emitter that the guide of @stonyx/orm describes. */
export interface StonyxOrmEvents {
  subscribe(event: string, callback: (payload: any) => unknown): () => unknown;
  setup?(events: string[]): unknown;
}

export interface StonyxRecordOptions extends RecordOptions {
  /** The names of the models to watch, such as `'phone-number'`. Required without a `store`; with one, default all. */
  models?: readonly string[];
}

/** Deletes that have begun and not ended. They nest only as deep as relations do, unless they fail. */
const MAX_PENDING_DELETES = 1000;

const camelCase = (name: string): string => name.replace(/-(.)/g, (_, letter) => letter.toUpperCase());

/** A row from a JSON:API resource, with relations as ids, as `serialize()` has them. */
function fromResource({ id, attributes, relationships = {} }: any): Row {
  const relations = Object.entries<any>(relationships ?? {}).map(([name, relation]) => {
    const data = relation?.data;
    return [camelCase(name), Array.isArray(data) ? data.map((each) => each?.id) : (data?.id ?? null)];
  });
  return { ...attributes, ...Object.fromEntries(relations), ...(id !== undefined && { id }) };
}

/** `oldState` has been through JSON, which turns dates into text and drops what was unset. Neither is a change. */
function revive(oldState: Row, record: Row, written: object = {}): Row {
  const previous: Row = { ...Object.fromEntries(Object.keys(written).map((field) => [field, null])), ...oldState };
  for (const [field, value] of Object.entries(record)) {
    const old = previous[field];
    if (value instanceof Date && typeof old === 'string') previous[field] = new Date(old);
    else if (typeof value === 'object' && JSON.stringify(value) === JSON.stringify(old)) previous[field] = value;
  }
  return previous;
}

function watchHooks(records: Records, source: StonyxHooks, model: string, events: ModelRecords): void {
  const copy = createCopy();
  // Deleting strips the record, and updating changes it, so the before hook keeps a copy for the after hook.
  const snapshots = new WeakMap<object, Row>();
  async function snapshot(context: any): Promise<void> {
    const found: any = await source.store?.find(model, context.oldState.id ?? context.recordId ?? context.params.id);
    if (found) snapshots.set(context, copy(found.serialize()));
  }
  const lastKnown = (context: any): Row => snapshots.get(context) ?? { id: context.recordId, ...context.oldState };
  const written = (context: any): Row => context.record?.serialize() ?? fromResource(context.response.data);

  function previousOf(context: any, record: Row): Row | null {
    const { attributes, relationships } = context.body?.data ?? {};
    // `oldState` has no relations, so a list of changes made from it would miss those.
    if (!snapshots.has(context) && Object.keys(relationships ?? {}).length) return null;
    return revive(snapshots.get(context) ?? context.oldState, record, attributes ?? {});
  }

  async function ask(action: 'creating' | 'updating', context: any): Promise<void> {
    const resource = context.body?.data;
    if (typeof resource !== 'object' || !resource) return;
    const stored = action === 'updating' ? lastKnown(context) : undefined;
    const record = { ...stored, ...fromResource(resource), ...(stored && { id: stored.id }) };
    const patch = await events.before(action, { record, previous: stored && previousOf(context, record) });
    // In place: the library goes on with the object that it has.
    if (Object.keys(patch).length) Object.assign((resource.attributes ??= {}), patch);
  }

  // A before hook that resolves to anything but `undefined` cancels the request.
  const before = {
    create: (context: any) => ask('creating', context),
    async update(context: any) {
      if (context.oldState) await snapshot(context).then(() => ask('updating', context));
    },
    async delete(context: any) {
      if (context.oldState)
        await snapshot(context).then(() => events.before('deleting', { record: lastKnown(context) }));
    },
  };
  // After hooks also run for a refused request, and for the delete of an unknown id.
  const after = {
    create(context: any) {
      if (context.response?.data) events.after('created', { record: written(context) });
    },
    update(context: any) {
      if (!context.response?.data) return;
      const record = written(context);
      events.after('updated', { record, previous: context.oldState && previousOf(context, record) });
    },
    delete(context: any) {
      if (context.oldState && !(context.response >= 400)) events.after('deleted', { record: lastKnown(context) });
    },
  };
  for (const [operation, hook] of Object.entries(before)) records.onDetach(source.beforeHook(operation, model, hook));
  for (const [operation, hook] of Object.entries(after)) records.onDetach(source.afterHook(operation, model, hook));
}

function watchEvents(records: Records, source: StonyxOrmEvents, models: Map<string, ModelRecords>): void {
  // `delete:after` has no record, so it is paired with the latest `delete:before` of its model.
  const pending: { model: string; record: Row }[] = [];
  const listeners: Record<string, (events: ModelRecords, payload: any) => void> = {
    'create:after'(events, { data, options }) {
      // Loading the database at start-up creates every record again.
      if (!options?.isDbRecord) events.after('created', { record: data });
    },
    'update:after'(events, { data, oldData, rawData }) {
      events.after('updated', { record: data, previous: oldData && revive(oldData, {}, rawData ?? {}) });
    },
    'delete:before'(_, { model, data }) {
      if (pending.push({ model, record: data }) > MAX_PENDING_DELETES) pending.shift();
    },
    'delete:after'(events, { model }) {
      const index = pending.map((each) => each.model).lastIndexOf(model);
      if (index < 0) events.bulk('delete');
      else events.after('deleted', { record: pending.splice(index, 1)[0]!.record });
    },
  };
  // The ORM registers the names only in its `init`, and subscribing before that would throw.
  source.setup?.(Object.keys(listeners));
  for (const [event, listener] of Object.entries(listeners)) {
    const heard = (payload: any) => void (models.has(payload.model) && listener(models.get(payload.model)!, payload));
    records.onDetach(source.subscribe(event, heard));
  }
}

function chooseModels(store: StonyxHooks['store'], models: readonly string[] | undefined): readonly string[] {
  if (!store) return models!;
  const known: string[] = store.data instanceof Map ? [...store.data.keys()] : Object.keys(store.data);
  if (!models && !known.length) checkOption(false, 'models', 'given until Orm.init() has filled the store');
  return (
    models?.map((name) => (known.includes(name) ? name : unknownModel(name, known))) ??
    known.filter((name) => name !== '__db')
  );
}

/** A module that emits `db.<model>.*` for the writes that @stonyx/orm reports through its hooks, or its `ormEvents`. */
export function stonyxRecords(source: StonyxHooks | StonyxOrmEvents, options: StonyxRecordOptions = {}): RecordModule {
  const { beforeHook, afterHook, subscribe, store } = (source ?? {}) as Partial<StonyxHooks & StonyxOrmEvents>;
  const hasHooks = typeof beforeHook === 'function' && typeof afterHook === 'function';
  checkOption(hasHooks || typeof subscribe === 'function', 'source', '{ beforeHook, afterHook } or ormEvents');
  checkKeys(options, ['models', ...RECORD_OPTIONS]);
  const { models, ...common } = options;
  checkModelList(models);
  checkOption(models || store, 'models', 'a list of model names');
  return recordBridge(
    {
      name: 'stonyx-records',
      capabilities: { afterCommit: false, before: hasHooks, previous: !hasHooks || !!store },
      install(records) {
        const watched = new Map(chooseModels(store, models).map((name) => [name, records.model({ name })]));
        if (!hasHooks) return watchEvents(records, source as StonyxOrmEvents, watched);
        for (const [name, events] of watched) watchHooks(records, source as StonyxHooks, name, events);
      },
    },
    common,
  );
}
