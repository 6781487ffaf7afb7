import type { ModelRecords, Records } from '../bridge/record-bridge.js';
import type { Row } from '../../records/types.js';
import { revive } from './table.js';

/** The `ormEvents` emitter that the guide of @stonyx/orm describes. */
export interface StonyxOrmEvents {
  subscribe(event: string, callback: (payload: any) => unknown): () => unknown;
  setup?(events: string[]): unknown;
}

/**
 * The most deletes that can have begun and not ended. They nest only as deep as relations do, but failed ones
 * accumulate.
 */
const MAX_PENDING_DELETES = 1000;

export function watchEvents(records: Records, source: StonyxOrmEvents, models: Map<string, ModelRecords>): void {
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
    const onEvent = (payload: any) => void (models.has(payload.model) && listener(models.get(payload.model)!, payload));
    records.onDetach(source.subscribe(event, onEvent));
  }
}
