/** The sending side of a bridge. It queues the events that match `send`, and appends them to the stream in batches. */
import { RailError, type Meta, type Middleware, type Rail } from '../../index.js';
import { encode } from '../../codec/codec.js';
import { eventFilter, listenToEvents } from '../../delivery/event-filter.js';
import { DeliverySink } from '../../delivery/sink.js';
import { eventIds } from '../../delivery/event-ids.js';
import { WriteQueue } from '../../delivery/write-queue.js';
import { writeBody } from '../stream/format.js';
import type { BridgeSettings } from '../options.js';
import { gapIdentityOf, identityOf, type OutgoingEntry, type RedisStream } from '../stream/stream.js';
import { CHECKPOINT_STORE } from '../../internal/symbols.js';

type QueuedEntry = OutgoingEntry & { event: string };

export interface BridgeSender {
  sink: DeliverySink<QueuedEntry>;
  /** Keeps sending after the bridge is detached, until `work` settles, because running jobs may still emit events. */
  sendDuring(work: Promise<void> | void): Promise<void>;
}

/** Subscribes to the patterns in `send`. Events wait in the queue until the sink is opened. */
export function createSender(rail: Rail, stream: RedisStream, settings: BridgeSettings): BridgeSender {
  const { name, group, eventBytes } = settings;
  const queue = new WriteQueue<QueuedEntry, unknown>(
    {
      name: 'Redis',
      append: (batch) => stream.append(batch, (queued) => queued),
      weightOf: ({ identity, body }) => identity.length + body.length + 100,
    },
    settings.pendingBytes,
    (cause) => rail.reportError(name, 'write', cause),
  );
  const sink = new DeliverySink<QueuedEntry>(rail, {
    name,
    queue,
    patterns: settings.send,
    shared: { [CHECKPOINT_STORE]: stream },
    isRelay: true,
    convert({ id, event }, gap) {
      const body = writeBody({ event, id }, JSON.stringify({ ...gap, send: settings.send }));
      return { event, identity: gapIdentityOf(id, gap), body };
    },
  });
  const isLocal = ({ kind, redisStream }: Meta): boolean => kind !== 'request' && redisStream === undefined;

  function queuedOf(value: unknown, meta: Meta, id: string): QueuedEntry {
    const { event } = meta;
    const data = encode(value, undefined, true, eventBytes);
    if (3 * data.length > eventBytes && Buffer.byteLength(data) > eventBytes) {
      const message = `The data of '${event}' is over the limit of ${eventBytes} bytes`;
      throw new RailError('TOO_LARGE', message, { path: 'data' });
    }
    return {
      event,
      identity: meta.id === undefined ? '' : identityOf(event, id),
      body: writeBody({ event, id }, data),
    };
  }

  function send(value: unknown, meta: Meta, idOf: (meta: Meta) => string): Promise<void> | undefined {
    const stored = sink.send(meta.event, value, meta, () => queuedOf(value, meta, idOf(meta)));
    return meta.kind === 'emitAsync' ? stored : undefined;
  }

  const idOf = eventIds(rail, stream.writer);
  listenToEvents(rail, settings.send, (data, meta) => (isLocal(meta) ? send(data, meta, idOf) : undefined));

  const sends = eventFilter(settings.send);
  let count = 0;
  const ownId = ({ id }: Meta): string => `${id ?? `${stream.writer}.${++count}`}`;
  /**
   * Sends a worker's own job to the stream without calling the local listeners, which would run the job a second time.
   */
  const divert =
    (takes: (meta: Meta) => boolean): Middleware =>
    ({ event, data, meta }, next) =>
      takes(meta) && settings.receives(event) ? send(data, meta, ownId) : next();
  const isOutgoing = (meta: Meta): boolean => isLocal(meta) && sends(meta.event);
  if (group && settings.send.length) rail.use(divert(isOutgoing));

  async function sendDuring(work: Promise<void> | void): Promise<void> {
    if (!work || !settings.send.length) return work;
    // If a new bridge with the same name has been attached, that one sends the event.
    const takes = (meta: Meta): boolean => isOutgoing(meta) && !rail.getModules().includes(name);
    const lateId = eventIds(rail, stream.writer);
    const options = { module: `${name} (closing)` };
    const unsubscribers = [
      rail.on('*', (data, meta) => (takes(meta) ? send(data, meta, lateId) : undefined), {
        ...options,
        priority: Infinity,
      }),
      rail.use(divert(takes), options),
    ];
    await work;
    unsubscribers.forEach((unsubscribe) => unsubscribe());
  }
  return { sink, sendDuring };
}
