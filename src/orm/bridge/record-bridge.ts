/**
 * The part that all ORM adapters share. An adapter reports what was written, and the bridge decides which events are
 * emitted, and when.
 */
import { RailError, type Rail } from '../../index.js';
import { emitWith } from '../../internal/emit-with-context.js';
import { checkKeys, checkOption } from '../../util/option-checks.js';
import { emitBeforeEvent, hasAudience } from './before-hooks.js';
import { eventNameOf, type RecordMetadata } from '../../internal/record-metadata.js';
import { TransactionBuffer, type OutgoingEvent, type RecordTransaction } from './transaction-buffer.js';
import { checkHiddenModels, checkHide, hiddenFields } from '../../records/hidden-fields.js';
import { checkPrefix } from '../../records/prefix.js';
import { createCopy, shapeEvent, type RecordChange } from './record-events.js';
import type { BulkOperation, CommittedVerb, Hide, PendingVerb, Row } from '../../records/types.js';
import { RECORD_METADATA } from '../../internal/symbols.js';
import type { RecordCapabilities, RecordModule } from '../../records/record-module.js';

export interface RecordOptions {
  /** The module's name. Default: the adapter's, such as `'sequelize-records'`. */
  name?: string;
  /** What event names start with. Default `'db'`. */
  prefix?: string;
  /** Fields to keep out of every event, besides passwords and those that the ORM marks hidden. */
  hide?: Hide;
  /**
   * How many events one transaction may buffer. Further writes become one `bulk` per model and operation. Default
   * 100,000.
   */
  limit?: number;
}

export interface ModelDescription {
  /** The ORM's name for the model. Event names use it with a lower-case first letter. */
  name: string;
  /** The fields of the primary key. Default `['id']`. */
  key?: readonly string[];
  /** The fields that the ORM marks hidden. */
  hidden?: readonly string[];
  /** If given, a patch of any other field is refused. */
  fields?: readonly string[];
  /** @internal The paths at which a loaded row may hold other rows. */
  relations?: readonly string[];
}

/** Reports the writes of one model. With a `transaction`, an event waits for its commit. */
export interface ModelRecords {
  /** Emits a before-event. Resolves with the fields to patch (none for `deleting`), or rejects to cancel the write. */
  before(action: PendingVerb, change: RecordChange): Promise<Row>;
  /** @internal Whether anything would notice the before-event. If not, the read that it needs can be skipped. */
  wantsBefore(action: PendingVerb): boolean;
  /** Reports a row that was written. The row is copied immediately. This never throws. */
  after(action: CommittedVerb, change: RecordChange, transaction?: RecordTransaction): void;
  /** Reports that unknown rows were written. This never throws. */
  bulk(operation: BulkOperation, transaction?: RecordTransaction): void;
}

export interface Records {
  /** Describes a model. Call it during `install` for each one known by then, so that `hide` can be checked. */
  model(description: ModelDescription): ModelRecords;
  /** Creates a buffer for the events of one transaction. */
  transaction(): RecordTransaction;
  /** Registers the removal of a hook. It runs on detach, and also if `install` throws. */
  onDetach(remove: () => unknown): void;
}

export interface RecordAdapter {
  /** The default name of the module. */
  name: string;
  capabilities: RecordCapabilities;
  /** Hooks into the ORM, synchronously, each time the module is attached. */
  install(records: Records): void;
  /** @internal Returns the models that are watched now, for ORMs in which they can change after `install`. */
  watched?(): readonly ModelDescription[];
  /** @internal The store has no transactions, so no write is ever undone. */
  transactionless?: boolean;
  /** @internal The ORM treats an array in a `where` as SQL's IN. */
  takesLists?: boolean;
  /** @internal The most connections that the ORM's pool opens. */
  poolSize?: number | undefined;
}

export const RECORD_OPTIONS = ['name', 'prefix', 'hide', 'limit'] as const;

const CAPABILITIES = ['afterCommit', 'before', 'previous'] as const;

const OPERATIONS = { created: 'create', updated: 'update', deleted: 'delete', restored: 'restore' } as const;

function checkPatch(patch: Row, { name, fields }: ModelDescription): Row {
  const unknownField = fields && Object.keys(patch).find((field) => !fields.includes(field));
  if (unknownField !== undefined)
    throw new RailError('INVALID_PATCH', `A patch sets '${unknownField}', which ${name} does not have`);
  return patch;
}

/**
 * Installs the adapter, and returns a function that removes it. The models that it describes are added to `declared`.
 */
function connect(rail: Rail, adapter: RecordAdapter, options: Required<RecordOptions>, declared: ModelDescription[]) {
  const { name, prefix, hide, limit } = options;
  const context = { origin: name };
  const copy = createCopy();
  const removers: (() => unknown)[] = [];
  let installing = true;
  let attached = true;

  /** The write has already happened, so an error here is reported on the bus and never thrown to the writer. */
  function safely(event: string, action: () => unknown): void {
    try {
      if (attached) action();
    } catch (cause) {
      rail.reportError(name, event, cause);
    }
  }
  const emit = ({ event, data }: OutgoingEvent): void => safely(event, () => emitWith(rail, event, data, context));

  function describe(description: ModelDescription): ModelRecords {
    const { name: given, key = ['id'] } = description;
    if (typeof given !== 'string' || !given) throw new RailError('UNKNOWN_MODEL', 'A model must have a name');
    if (installing) declared.push(description);
    const model = eventNameOf(given);
    const hidden = hiddenFields(hide, given, description.hidden);
    const shape = (change: RecordChange) => copy(shapeEvent(model, key, hidden, change));
    const bulk = (operation: BulkOperation) => ({ event: `${prefix}.${model}.bulk`, data: { model, operation } });
    const announce = (outgoing: OutgoingEvent, operation: BulkOperation, transaction?: RecordTransaction) =>
      transaction ? (transaction as TransactionBuffer).add(outgoing, bulk(operation)) : emit(outgoing);

    const beforeEvent = (action: PendingVerb) => `rail.${prefix}.${model}.${action}`;
    const wantsBefore = (action: PendingVerb) => attached && hasAudience(rail, beforeEvent(action));

    return {
      wantsBefore,
      async before(action, change) {
        if (!wantsBefore(action)) return {};
        const patch = await emitBeforeEvent(rail, beforeEvent(action), shape(change), context);
        return action === 'deleting' ? {} : checkPatch(patch, description);
      },
      after(action, change, transaction) {
        const event = `${prefix}.${model}.${action}`;
        safely(event, () =>
          announce({ event, data: shape(change), writtenAt: change.writtenAt }, OPERATIONS[action], transaction),
        );
      },
      bulk: (operation, transaction) => announce(bulk(operation), operation, transaction),
    };
  }

  function disconnect(): void {
    for (const remove of removers.splice(0).reverse()) safely('disconnect', remove);
    attached = false;
  }

  try {
    adapter.install({
      model: describe,
      transaction: () => new TransactionBuffer(emit, limit),
      // A hook that is added after the module has detached, by an object that outlived it, is removed at once.
      onDetach: (remove) => void (attached ? removers.push(remove) : remove()),
    });
    installing = false;
    checkHiddenModels(
      hide,
      declared.map((model) => model.name),
    );
  } catch (cause) {
    disconnect();
    throw cause;
  }
  return disconnect;
}

/**
 * Creates a module that emits `db.<model>.*` events for the writes that `adapter` reports. Use it to support another ORM.
 *
 * @example
 * ```ts
 * import { Rail } from 'rail-bus';
 * import { recordBridge, type Row } from 'rail-bus/orm';
 *
 * declare function onInsert(listener: (row: Row) => void): () => void;
 * const module = recordBridge({
 *   name: 'store-records',
 *   capabilities: { afterCommit: false, before: false, previous: false },
 *   install(records) {
 *     const users = records.model({ name: 'User' });
 *     records.onDetach(onInsert((record) => users.after('created', { record })));
 *   },
 * });
 * new Rail().attach(module);
 * ```
 */
export function recordBridge(adapter: RecordAdapter, options: RecordOptions = {}): RecordModule {
  checkOption(typeof adapter?.install === 'function', 'adapter', 'an object with an install function');
  checkOption(
    CAPABILITIES.every((key) => typeof adapter.capabilities?.[key] === 'boolean'),
    'adapter',
    `an object whose capabilities give true or false for ${CAPABILITIES.join(', ')}`,
  );
  checkKeys(options, RECORD_OPTIONS);
  const { name = adapter.name, prefix = 'db', hide = [], limit = 100_000 } = options;
  checkOption(typeof name === 'string' && name, 'name', 'a string');
  checkPrefix(prefix);
  checkOption(limit === Infinity || (Number.isInteger(limit) && limit >= 0), 'limit', 'a whole number or Infinity');
  checkHide(hide);

  const connections = new WeakMap<Rail, () => void>();
  let declared: ModelDescription[] = [];
  const metadata: RecordMetadata = {
    prefix,
    isEarly: !adapter.capabilities.afterCommit && !adapter.transactionless,
    takesLists: !!adapter.takesLists,
    poolSize: adapter.poolSize,
    model(wanted) {
      // An adapter that declares no models discovers each one at its first write, so any name may be valid.
      const watched = adapter.watched?.() ?? (declared.length ? declared : [{ name: wanted }]);
      const found = watched.find((model) => eventNameOf(model.name) === wanted);
      if (!found) return;
      const { key = ['id'], relations = [] } = found;
      return { key, relations, hidden: hiddenFields(hide, found.name, found.hidden) };
    },
  };
  const module: RecordModule = {
    name,
    capabilities: Object.freeze({ ...adapter.capabilities }),
    connect: (rail) =>
      void connections.set(rail, connect(rail, adapter, { name, prefix, hide, limit }, (declared = []))),
    disconnect: (rail) => connections.get(rail)?.(),
  };
  return Object.assign(module, { [RECORD_METADATA]: metadata });
}
